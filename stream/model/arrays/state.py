"""The kinds of block that hold a meter's arrays, and the constants of its layout.

A block is a buffer of named arrays, and a layout is the settings that size those arrays. The stages
declare which arrays a meter's three blocks have: see `declaration`.

A lead is a number of intervals ahead, and an anchor is a lead that has its own weights. A slot is a
local time of day, in intervals. A chunk is a day of readings, at whose end the weights are updated.
A learner is one member of the ensemble that forecasts a day ahead. A residual is a load minus that
forecast, and the correction is the model of the residuals. The band is a fitted lower and upper
quantile of the load, called its edges. The prior is a small network, trained on other meters, that
adjusts a forecast.
"""

import stream.model.arrays.block_typing  # noqa: F401  (It lets compiled code take blocks.)
from stream.core.compiled import Array
from stream.model.arrays.block import Block

WARM_UP_DAYS = 7  # A meter is in its cold start until it has learned this number of days.


class State(Block):
    """The arrays that learning a reading and issuing a forecast touch."""


class Scores(Block):
    """The forecasts that have been published, and the tallies of what their errors cost."""


class Statistics(Block):
    """The sufficient statistics of the ridge models, which only the end of a chunk touches."""


class ModelConstants(Block):
    """The numbers and tables that all meters of one layout share. They never change."""

    per_day: int  # Intervals in a day.
    leads: int  # The number of intervals in a published forecast.
    reach: int  # The furthest lead that can be forecast.
    refit_intervals: int  # Past intervals that a refit of the band learns from.
    retained_intervals: int  # Past intervals whose late readings and prices still count.
    mwh_per_value: float  # The energy in MWh that a reading of 1 stands for.
    publish_every: int  # Intervals between two published forecasts, or 0 for none.
    min_value: float  # The stated limits of a reading, or infinite.
    max_value: float
    floor: float  # Every published value is clipped to the range from `floor` to `ceiling`.
    ceiling: float
    curtail_below: float  # The price below which a plant stops, or minus infinity.
    upper_level: float  # The quantile level of the band's upper edge.
    # [anchor, level]: the step size, per interval, of the quantiles' places in the band.
    calibration_rates: Array
    blend_rate: float  # The step size, per interval, of the weights that blend the upper edge.
    is_calibrated: int  # 1 if the quantiles are calibrated, and else 0.
    nodes_per_anchor: int  # See `stages.coverage_correction`.
    refit_days: int  # Days between two refits of the band, once a meter is eight weeks old.
    anchors: Array  # [anchor]: the leads that have their own weights.
    band_starts: Array  # [anchor + 1]: where each anchor's ring starts in `issued_bands`.
    # [lead]: the number of the anchor at or below the lead, plus the share of the way to the next
    # anchor on a logarithmic scale.
    anchor_positions: Array
    node_anchor_positions: Array  # [node]: the same for the nodes of `stages.coverage_correction`.
    trial_rules: Array  # [lead]: how that stage learns from a trial. See `stages.coverage_steps`.
    trial_speeds: Array  # [corrected level]: what that stage multiplies a trial's step by.
    node_speeds: Array  # [node]: a further factor on a trial's step.
    hidden_layers: Array  # [learner, input or bias, node]: the ensemble's fixed random weights.
    covariate_layers: Array  # [learner, covariate, hidden input, node]
    day_harmonics: Array  # [slot]: sine and cosine of the time of day, and of twice it.
    correction_inputs: Array  # The positions of those inputs of the correction that are learned.
    correction_defaults: Array  # [anchor, learned input]: the weights that the ridge pulls towards.
    persistence: Array  # [lead]: the share of the newest residual that is expected to remain.
    prior_lag_days: Array  # How many days back each past day is that the prior takes as an input.
    prior_widths: Array  # The sizes of the prior's inputs per lead, hidden layers and outputs.
    prior_weights: Array  # See `stages.prior.load_network`.
    prior_day_weights: Array  # See `stages.prior.arrange_day_weights`.
    quantile_levels: Array  # The probability of each quantile row of a forecast, from row `P10` on.
    crps_weights: Array  # Each quantile's weight in the continuous ranked probability score.
