"""An interval's exposure to the weather: its cold, its heat and its sun, each of about unit size.

`stages.weather_response` learns a slope of the load on each, and the inputs of the prior (a network
trained on other meters) use those slopes to compare days that had different weather. The `fast` and
`slow` temperatures are moving averages over 3 and 20 hours.
"""

from stream.core.compiled import inlined
from stream.model.arrays.vectors import Numbers
from stream.model.inputs.band import DIFFICULTY_STEPS

EXPOSURE_STEPS = 40.0  # An exposure of 1 is stored in its byte as this number.
MAX_EXPOSURE = 6.0
_HEATED_BELOW_CELSIUS = 15.0
_COOLED_ABOVE_CELSIUS = 20.0
_HEAT_OFFSET_CELSIUS = 2.0  # The exposure to heat starts this far below the cooling threshold.
_STEP_CELSIUS = 8.0


@inlined
def heating_and_cooling(celsius: Numbers) -> tuple[Numbers, Numbers]:
    """Return a temperature's heating degrees and cooling degrees, at about unit size, or NaN."""
    heating_degrees = max(_HEATED_BELOW_CELSIUS - celsius, 0.0)
    cooling_degrees = max(celsius - _COOLED_ABOVE_CELSIUS, 0.0)
    return heating_degrees / _STEP_CELSIUS, cooling_degrees / _STEP_CELSIUS


@inlined
def weather_exposure(
    fast_celsius: Numbers, slow_celsius: Numbers, sun_steps: Numbers
) -> tuple[Numbers, Numbers, Numbers]:
    """Return an interval's cold, heat and sun. Without a temperature, cold and heat are NaN.

    `sun_steps` is the feature `sun`, which is a square root in `DIFFICULTY_STEPS` steps to 1.
    """
    cold = heating_and_cooling(0.5 * (fast_celsius + slow_celsius))[0]
    heat = heating_and_cooling(fast_celsius + _HEAT_OFFSET_CELSIUS)[1]
    sun_root = sun_steps / DIFFICULTY_STEPS
    return min(cold, MAX_EXPOSURE), min(heat, MAX_EXPOSURE), min(sun_root * sun_root, MAX_EXPOSURE)
