"""How the load has lately responded to cold, heat and sun: one slope for each.

Each accepted load is paired with that at the same time on the day before, or a week before if the
day types differ. The slopes are the ridge fit of the pairs' differences in load on their
differences in exposure (see `inputs.exposure`). The prior uses them to see earlier days as they
would have been in the coming weather. Three slopes are learned in days, where the base's many
weights take months, so they follow new panels or a new heating. They fade within weeks, and are not
revised.

The prior is a small network, trained on other meters, that adjusts a forecast: see `prior`. The
base is the day-ahead model: see `base`.

An exposure is an interval's cold, heat or sun, scaled to about unit size. A reading is accepted if
it has passed validation as a measured value that may be learned. The day types are working day,
Saturday, and Sunday or holiday. A ring is a circular buffer over consecutive intervals.

Arrays
------
weather_exposure
    A ring of each past interval's exposures, in bytes, and its day type. Empty without a prior.
response_gram, response_moments
    The fading sums `XᵀX` and `Xᵀy`.
response_slopes
    The load per unit of cold, of heat and of sun.
"""

import numpy as np

from stream.core.compiled import inner
from stream.model.arrays.arithmetic import DAYS_PER_WEEK
from stream.model.arrays.declaration import (
    WHOLE_ARRAY,
    ArrayDeclaration,
    ScalingRule,
    numbered_axis,
    ring_axis,
)
from stream.model.arrays.rings import ring_get
from stream.model.arrays.state import State
from stream.model.inputs.day_types import day_type
from stream.model.inputs.exposure import EXPOSURE_STEPS, weather_exposure
from stream.model.reading_status import ACCEPTED

_HALF_LIFE_DAYS = 14.0
_RIDGE_DAYS = 0.05  # As if each exposure had differed by one unit for so long, to no effect.
_SHORTENED_MEMORY_SHARE = 0.1
_EXPOSURE_COUNT = 3
_EXPOSURES = numbered_axis(_EXPOSURE_COUNT)

ARRAYS = (
    ArrayDeclaration(
        "weather_exposure",
        # `similar_days` reads these by their positions.
        [("cold", "u1"), ("heat", "u1"), ("sun", "u1"), ("day_type", "u1")],
        (ring_axis(lambda layout: layout.past_intervals if layout.has_prior else 0),),
        reset_after_gap=True,
    ),
    ArrayDeclaration("response_gram", "f8", (_EXPOSURES, _EXPOSURES)),
    ArrayDeclaration(
        "response_moments", "f8", (_EXPOSURES,), units={WHOLE_ARRAY: ScalingRule.DIFFERENCE}
    ),
    ArrayDeclaration(
        "response_slopes", "f8", (_EXPOSURES,), units={WHOLE_ARRAY: ScalingRule.DIFFERENCE}
    ),
)


@inner
def observe(state: State, per_day: int, index: int) -> None:
    """Store the newest interval's exposures, and learn from its pair if both are accepted.

    The pair is this interval and the same one a day or a week before. Learning also needs both to
    have the same day type.
    """
    features = ring_get(state.features[0], index)
    temperatures = ring_get(state.temperatures[0], index)
    cold, heat, sun = weather_exposure(temperatures.fast, temperatures.slow, features.sun)
    if np.isnan(temperatures.fast):
        cold = 0.0
        heat = 0.0
    stored = ring_get(state.weather_exposure, index)
    stored.cold = cold * EXPOSURE_STEPS + 0.5  # Storing truncates, so this rounds.
    stored.heat = heat * EXPOSURE_STEPS + 0.5
    stored.sun = sun * EXPOSURE_STEPS + 0.5
    stored.day_type = day_type(features)

    earlier_index = index - per_day
    if ring_get(state.weather_exposure, earlier_index).day_type != stored.day_type:
        earlier_index = index - DAYS_PER_WEEK * per_day
    earlier = ring_get(state.weather_exposure, earlier_index)
    if (
        ring_get(state.window, index).status != ACCEPTED
        or ring_get(state.window, earlier_index).status != ACCEPTED
        or earlier.day_type != stored.day_type
        or earlier_index < state.progress[0].first_index
    ):
        return

    differences = (
        cold - earlier.cold / EXPOSURE_STEPS,
        heat - earlier.heat / EXPOSURE_STEPS,
        sun - earlier.sun / EXPOSURE_STEPS,
    )
    load_difference = ring_get(state.loads, index) - ring_get(state.loads, earlier_index)
    decay = 1.0 - np.log(2.0) / (_HALF_LIFE_DAYS * per_day)
    gram = state.response_gram
    moments = state.response_moments
    slopes = state.response_slopes
    # One Gauss-Seidel sweep per reading keeps the slopes solved, since the sums change slowly.
    for i in range(_EXPOSURE_COUNT):
        moments[i] = decay * moments[i] + differences[i] * load_difference
        unexplained = moments[i]
        for j in range(_EXPOSURE_COUNT):
            gram[i, j] = decay * gram[i, j] + differences[i] * differences[j]
            if i != j:
                unexplained -= gram[i, j] * slopes[j]
        slopes[i] = unexplained / (gram[i, i] + _RIDGE_DAYS * per_day)


def shorten_memory(state: State) -> None:
    """Fade most of what the slopes have learned, so that they follow the next days."""
    for sums in (state.response_gram, state.response_moments):
        sums *= _SHORTENED_MEMORY_SHARE
