"""The sizes and learning rates of each preset. The sizes are part of the state format.

A preset is a named trade of accuracy against speed and memory. Its fields configure five models,
which the modules of `stream.model.stages` explain. The base load is the day-ahead forecast. The
correction adjusts it at each lead, which is a number of intervals ahead. The band is a fitted lower
and upper quantile of the load, called its edges, and the calibration learns where other quantiles
fall in it. The prior is a small network, trained on other meters, that adjusts a forecast. The
long-memory expert is a second forecast, from the calendar and the weather alone.

The values were tuned by trial on the benchmark series: see docs/concepts/model.md.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple


class RidgeSettings(NamedTuple):
    """How one incremental ridge model learns."""

    half_life_days: float  # A past reading's weight halves in this time.
    penalty: float  # The lasting strength of the ridge penalty on the weights.
    cold_start_penalty: float  # Divided by the meter's age in days, and added to `penalty`.
    # For a model with weights by time of day: how much each bin borrows the rows of other bins.
    adjacent_bins_weight: float = 0.0
    all_bins_weight: float = 0.0


@dataclass(frozen=True)
class Preset:
    """One trade of accuracy against speed and size. Fields are grouped by the stage they set."""

    # The base load: an ensemble, and two linear models with weights by time of day.
    ensemble_size: int
    hidden_nodes: int  # The number of hidden nodes in each learner of the ensemble.
    hidden_gain: float  # Scales the random weights of the hidden layer.
    ensemble_ridge: RidgeSettings
    ensemble_dtype: str  # The NumPy type of the ensemble's sufficient statistics.
    # The number of spans of the day that have their own weights in the first linear model, called
    # the slot model. With 0, that model is left out.
    slot_bins: int
    slot_ridge: RidgeSettings
    short_memory_bins: int  # The same number for the short-memory linear model.
    short_memory_ridge: RidgeSettings
    # Whether the difference between the temperature and its running mean for the time of day is an
    # input too.
    temperature_is_covariate: bool
    has_wind_nodes: bool  # Whether a wind farm's potential output has a hidden layer.
    # Whether to learn, unless the settings say otherwise, what stays put when the clock changes.
    learns_clock_changes: bool

    # The past that is kept.
    # Whether past forecasts are kept for late readings from the start. If not, they are kept only
    # once the meter's feed has shown a need for them.
    always_retains: bool
    refit_history_days: int  # The days that a refit of the band learns from.

    # The correction. Anchors are the leads that have weights; other leads are interpolated.
    anchor_leads: tuple[int, ...]
    anchor_hours: tuple[float, ...]  # Further anchors, as hours ahead.
    corrects_with_all_inputs: bool  # If not, only with the inputs that are marked `in_compact`.
    correction_bins: int  # Times of day that have their own weights.
    correction_ridge: RidgeSettings

    # The band and its calibration.
    is_refitted: bool  # If not, the correction, the band and the calibration stay as they start.
    refit_days: int  # Days between refits once a meter is eight weeks old. Until then, seven.
    # The weight of the pinball loss against the ridge penalty, for errors of unit mean size. This
    # is C·k in the asymmetric support vector regression (AsySVR).
    band_cost: float
    band_carry_over: float  # The share of the last refit's learning that the next starts from.
    # A refit takes every nth row of the history, starting one row later each time.
    band_key_stride: int  # For the upper edge at the next interval and a day ahead.
    band_other_stride: int  # For all other edges.
    calibration_rate: float  # The step size, per half-hour, of p90's place in the band a day ahead.
    # The step size, per half-hour, of the weights that blend the upper edge with the time of day's
    # high quantile and with the recent load.
    blend_rate: float
    # Corrections of coverage are kept at so many leads from each anchor up to the next.
    nodes_per_anchor: int
    day_ahead_node_speed: float  # The factor on a trial's step for the correction a day ahead.

    # The prior.
    # How many days back each past day is that the prior takes as an input of its own. The prior
    # also takes an average over the past days.
    prior_lag_days: tuple[int, ...]
    prior_hidden_widths: tuple[int, ...]  # With none, there is no prior.

    # The long-memory expert.
    long_memory_bins: int  # Spans of the day that have their own weights. With 0, it is left out.
    long_memory_ridge: RidgeSettings


_LONG_MEMORY_RIDGE = RidgeSettings(half_life_days=500.0, penalty=0.3, cold_start_penalty=30.0)

PRESETS = {
    "precise": Preset(
        ensemble_size=4,
        hidden_nodes=160,
        hidden_gain=1.0,
        ensemble_ridge=RidgeSettings(half_life_days=1460.0, penalty=0.3, cold_start_penalty=30.0),
        ensemble_dtype="f8",
        slot_bins=48,
        slot_ridge=RidgeSettings(
            half_life_days=540.0, penalty=0.3, cold_start_penalty=10.0, adjacent_bins_weight=0.1
        ),
        short_memory_bins=12,
        short_memory_ridge=RidgeSettings(
            half_life_days=14.0,
            penalty=3.0,
            cold_start_penalty=10.0,
            adjacent_bins_weight=0.3,
            all_bins_weight=0.02,
        ),
        temperature_is_covariate=True,
        has_wind_nodes=True,
        learns_clock_changes=True,
        always_retains=True,
        refit_history_days=28,
        anchor_leads=(1, 2, 3),
        anchor_hours=(0.5, 1, 2, 3, 5, 8, 14),
        corrects_with_all_inputs=True,
        correction_bins=24,
        correction_ridge=RidgeSettings(
            half_life_days=365.0,
            penalty=3.0,
            cold_start_penalty=80.0,
            adjacent_bins_weight=0.5,
            all_bins_weight=0.003,
        ),
        is_refitted=True,
        refit_days=7,
        band_cost=0.0004,
        band_carry_over=0.99,
        band_key_stride=1,
        band_other_stride=1,
        calibration_rate=0.0007,
        blend_rate=0.0005,
        nodes_per_anchor=2,
        day_ahead_node_speed=1.0,
        prior_lag_days=(1, 2, 3, 4, 5, 6, 7, 14, 21),
        prior_hidden_widths=(64, 48),
        long_memory_bins=24,
        long_memory_ridge=_LONG_MEMORY_RIDGE,
    ),
    "compact": Preset(
        ensemble_size=1,
        hidden_nodes=12,
        hidden_gain=1.0,
        ensemble_ridge=RidgeSettings(half_life_days=90.0, penalty=100.0, cold_start_penalty=300.0),
        ensemble_dtype="f4",
        slot_bins=0,
        slot_ridge=RidgeSettings(half_life_days=180.0, penalty=1.0, cold_start_penalty=30.0),
        short_memory_bins=0,
        short_memory_ridge=RidgeSettings(half_life_days=21.0, penalty=3.0, cold_start_penalty=10.0),
        temperature_is_covariate=False,
        has_wind_nodes=False,
        learns_clock_changes=False,
        always_retains=False,
        refit_history_days=8,
        anchor_leads=(1,),
        anchor_hours=(1.5, 5),
        corrects_with_all_inputs=False,
        correction_bins=1,
        correction_ridge=RidgeSettings(
            half_life_days=180.0, penalty=30.0, cold_start_penalty=300.0
        ),
        is_refitted=True,
        refit_days=14,
        band_cost=0.012,
        band_carry_over=0.9,
        band_key_stride=1,
        band_other_stride=2,
        calibration_rate=0.002,
        blend_rate=0.01,
        nodes_per_anchor=2,
        day_ahead_node_speed=1.0,
        prior_lag_days=(1, 7),
        prior_hidden_widths=(16,),
        long_memory_bins=0,
        long_memory_ridge=_LONG_MEMORY_RIDGE,
    ),
}
PRESETS["member"] = replace(
    PRESETS["compact"],
    hidden_nodes=0,
    anchor_hours=(),
    is_refitted=False,
    nodes_per_anchor=6,  # It has only two anchors in a day.
    day_ahead_node_speed=0.5,  # See `stages.coverage_steps.speeds_by_node`.
    prior_lag_days=(),
    prior_hidden_widths=(),
)
