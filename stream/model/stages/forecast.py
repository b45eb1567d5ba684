"""Combine the stages into a forecast from the newest interval. This module has no arrays.

A forecast is the array `curves[curve, lead − 1]`. A lead is how many intervals ahead a value is
for. A curve is one row: the expected load, the order (the amount to buy), or a quantile, as
`stream.core.forecast_codes` numbers them. An anchor is a lead that has its own weights, and the
band is a fitted lower and upper quantile of the load, called its edges.

The meter's own forecast is built in four steps, and a fifth mixes it with other experts:

1. Each lead's expected load and band are interpolated between the anchors on either side of it, and
   the calibration places the order and each quantile in that band.
2. The prior, a network that was trained on other meters, adjusts the curves. The order and the
   quantiles then move to their corrected levels: see `coverage_correction`.
3. For generation, the stage `generation` recomputes the curves.
4. The curves gain the effects of calendars, festivals and clock changes (see `known_effects`). They
   are converted to any new level of the load (see `regime`), moved towards a lasting run of
   readings that are not believed (see `validation`), and clipped, unless a mix is to follow.
5. If the meter has further experts, which are other forecasts of the same intervals, the curves
   move to the mix of those that are awake (see `mixing`), and are clipped.

Step 1 is computed in float32, the type of the curves, of the features and of the weights. The
processor then takes `_LEADS_AT_ONCE` leads in each instruction. One float64 in that loop, such as a
plain Python constant, would halve its speed.

`quoted_prices[lead, over or under]` has market prices per MWh. It may have fewer rows than there
are leads, and NaN: the tariff then applies. Its row 0 is for the origin, the newest interval.

A layout is the settings that size a meter's arrays. A regime is a lasting level or shape of the
load. A reading is believed if the models use its value as an input. Otherwise they use an imputed
load in its place. The recent load is the newest load at short leads, and the load a day before at
longer ones. A ring is a circular buffer over consecutive intervals.
"""

from typing import NamedTuple

import numpy as np

from stream.core.compiled import Array, allocating, inlined, inner, separate
from stream.core.forecast_codes import EXPECTED, ORDER, P10, STANDARD_CURVES
from stream.maths.cost import order_level
from stream.meters.calendar import CalendarRows
from stream.model.arrays.arithmetic import float32, intervals_in
from stream.model.arrays.block import Record
from stream.model.arrays.rings import ring_get, ring_position
from stream.model.arrays.stack import stack_array_float32
from stream.model.arrays.state import ModelConstants, State
from stream.model.inputs import band as band_inputs
from stream.model.stages import (
    band,
    correction,
    coverage_correction,
    coverage_trials,
    expert_trials,
    generation,
    known_effects,
    mixing,
    prior,
    quantile_calibration,
)
from stream.model.stages.error_scale import bias_per_shortfall
from stream.model.stages.fences import forecast_limits
from stream.model.stages.interval_features import target_features
from stream.model.stages.quantile_calibration import (
    PEAK_ALTERNATIVE,
    RECENT_ALTERNATIVE,
    level_index,
    normal_score,
    position_in_band,
)
from stream.model.stages.regime import to_reported_level
from stream.model.stages.validation import LASTING_HOURS, is_plausible

_BAND_INPUT_COUNT = band_inputs.COUNT
_LEADS_AT_ONCE = 8  # The float32 numbers in a register of 256 bits.
_MAX_SPAN_LEADS = 8 * _LEADS_AT_ONCE  # The most leads that are computed together.
_MIN_WIDTH_ERRORS = float32(0.5)  # The band's least width, in recent mean absolute errors.
_SUSPECTS_TO_FOLLOW = 3  # A forecast follows suspect readings once this many come in a row.
# A run of suspect readings is expected to go on for this share of its length so far.
_EXPECTED_RUN_SHARE = 0.25


class Workspace(NamedTuple):
    """Working arrays, so that learning a reading allocates nothing."""

    design_row: Array  # One learner's hidden nodes and inputs: see `base.predict`.
    origin_terms: Array  # [anchor]: see `correction.write_origin_terms`.
    level_indices: Array  # [curve]: each quantile's `level_index`.
    order_level_indices: Array  # [lead − 1]: the order's.
    node_positions: Array  # The table of `coverage_correction.correct_curves`.
    prior: prior.PriorWorkspace
    trial_curves: Array  # [curve, lead − 1]: the forecast of a trial of the prior.
    mix: mixing.MixWorkspace
    expert_trial_curves: Array  # [curve, lead − 1]: the own forecast in a trial of the experts.
    short_trial_curves: Array  # The same in a short trial.
    equal_prices: Array  # `quoted_prices` at which the order is the median.


@allocating
def new_workspace(state: State, constants: ModelConstants) -> Workspace:
    """Allocate the working arrays, which serve any meter of this layout."""
    mix = mixing.new_workspace(state, constants)
    level_indices = np.empty(P10 + len(constants.quantile_levels))
    for i in range(len(constants.quantile_levels)):
        level_indices[P10 + i] = level_index(constants.quantile_levels[i])
        mix.quantile_scores[P10 + i] = normal_score(level_indices[P10 + i])
    trial_lead_count = len(mix.rows)
    short_trial_lead_count = min(
        expert_trials.short_trial_length(constants.per_day), trial_lead_count
    )
    return Workspace(
        np.empty(state.base_weights.shape[1]),
        np.empty(len(constants.anchors)),
        level_indices,
        np.empty(constants.reach),
        np.empty((len(level_indices) + 1, coverage_correction.node_count(constants))),
        prior.new_workspace(state, constants),
        np.empty((STANDARD_CURVES, constants.per_day), np.float32),
        mix,
        np.empty((STANDARD_CURVES, trial_lead_count), np.float32),
        np.empty((STANDARD_CURVES, short_trial_lead_count), np.float32),
        np.ones((trial_lead_count + 1, 2), np.float32),
    )


@inlined
def prices_at(
    calendar: CalendarRows, index: int, quoted_prices: Array, lead: int
) -> tuple[float, float]:
    """Return the prices per MWh of ordering too much and too little for interval `index`.

    Each is taken from row `lead` of `quoted_prices`. If that row is missing or the price is NaN,
    the tariff's price in `calendar` is used.
    """
    tariff = calendar.rows[index - calendar.first]
    over_price = tariff.over_price
    under_price = tariff.under_price
    if lead < len(quoted_prices):
        over_price = over_price if np.isnan(quoted_prices[lead, 0]) else quoted_prices[lead, 0]
        under_price = under_price if np.isnan(quoted_prices[lead, 1]) else quoted_prices[lead, 1]
    return over_price, under_price


@inlined
def _anchor_band(
    state: State, constants: ModelConstants, anchor: int, lead: int, target: Record, expected: float
) -> tuple[float, float, float, float]:
    """Return the band around a future interval's expected load, by one anchor's weights.

    `target` is the interval's record of features, and `expected` is its expected load. The upper
    edge is blended with two alternatives: see `quantile_calibration`. A band that is too narrow is
    widened about its middle.

    Returns
    -------
    lower_error
        The lower edge minus `expected`.
    width
        The upper edge minus the lower edge.
    gap_to_peak
        The time of day's high quantile (see `peaks`) minus the unblended upper edge, or 0 if there
        is no such quantile yet.
    gap_to_recent
        How far the recent load is above the upper edge after the first blend, or 0.
    """
    slot = np.uintp(target.slot)
    errors = state.error_scale[anchor]
    slot_errors = state.slot_error_scale[anchor, slot]
    newest_load = ring_get(state.loads, state.progress[0].newest_index)
    recent = band_inputs.recent_load(newest_load, target.day_lag, lead, constants.per_day)
    inputs = stack_array_float32(_BAND_INPUT_COUNT)
    band_inputs.write_error_sizes(errors, slot_errors, inputs)
    modifiers = inputs[band_inputs.ERROR_SIZE_COUNT :]
    harmonics = constants.day_harmonics[slot]
    band_inputs.write_modifiers(state.load_level[0], harmonics, target, expected, recent, modifiers)
    lower, upper = band.predict_edges(state.band_weights[anchor], errors.typical, inputs)

    blend = state.edge_blend[anchor]
    peak = state.peaks[slot]
    gap_to_peak = float32(0.0) if np.isnan(peak) else peak - expected - upper
    upper += float32(blend[PEAK_ALTERNATIVE].weight) * gap_to_peak
    gap_to_recent = max(recent - expected - upper, float32(0.0))
    upper += float32(blend[RECENT_ALTERNATIVE].weight) * gap_to_recent
    width = max(upper - lower, _MIN_WIDTH_ERRORS * min(float32(errors.slow), slot_errors.absolute))
    return float32(0.5) * (lower + upper - width), width, gap_to_peak, gap_to_recent


@separate
def store_anchor_forecasts(
    state: State, constants: ModelConstants, day_bin: int, origin_terms: Array
) -> None:
    """Store every anchor's expected load and band, whether published or not, to learn from.

    `day_bin` and `origin_terms` come from `correction.write_origin_terms`.
    """
    origin_index = state.progress[0].newest_index
    for anchor in range(len(constants.anchors)):
        lead = constants.anchors[anchor]
        target = target_features(state, constants.per_day, origin_index, lead)
        expected = correction.expected_load(state, anchor, day_bin, origin_terms, target)
        expected = max(expected, float32(state.fences[0].forecast_floor))
        correction.store_forecast(state, anchor, origin_index + lead, expected)
        if constants.is_calibrated:
            lower_error, width, gap_to_peak, gap_to_recent = _anchor_band(
                state, constants, anchor, lead, target, expected
            )
            fields = (expected + lower_error, width, gap_to_peak, gap_to_recent)
            quantile_calibration.store_band(state, constants, anchor, origin_index + lead, fields)


@inlined
def _write_span(
    state: State,
    constants: ModelConstants,
    workspace: Workspace,
    day_bin: int,
    near: int,
    first_lead: int,
    lead_count: int,
    curves: Array,
) -> None:
    """Write the curves of consecutive leads that lie from one anchor to the next, in one day.

    Each lead is a blend of the results of the near anchor and of the far one.

    Parameters
    ----------
    day_bin
        The span of the day whose weights apply, from `correction.write_origin_terms`.
    near
        The number of the near anchor.
    first_lead, lead_count
        The leads. There are at most `_MAX_SPAN_LEADS`.
    curves
        The whole forecast, of which only these leads are written.
    """
    far = near + 1
    terms = workspace.origin_terms
    floor = float32(state.fences[0].forecast_floor)
    near_bias = float32(bias_per_shortfall(state.error_scale[near]))
    far_bias = float32(bias_per_shortfall(state.error_scale[far]))
    ring = state.features[(first_lead - 1) // constants.per_day]
    position = ring_position(ring, state.progress[0].newest_index + first_lead)

    # The count is rounded up to whole registers. What is computed for the spare leads is not used.
    padded_count = (lead_count + _LEADS_AT_ONCE - 1) // _LEADS_AT_ONCE * _LEADS_AT_ONCE
    far_shares = stack_array_float32(_MAX_SPAN_LEADS)
    for i in range(padded_count):
        far_shares[i] = constants.anchor_positions[first_lead + min(i, lead_count - 1)] - near

    means = stack_array_float32(_MAX_SPAN_LEADS)
    lower_edges = stack_array_float32(_MAX_SPAN_LEADS)
    near_widths = stack_array_float32(_MAX_SPAN_LEADS)
    far_widths = stack_array_float32(_MAX_SPAN_LEADS)
    # This loop writes only to the stack, so the compiler can run it on several leads at once.
    for i in range(padded_count):
        wrapped_count = len(ring) if position + i >= len(ring) else 0
        target = ring[np.uintp(position + i - wrapped_count)]
        lead = first_lead + i
        far_share = far_shares[i]
        near_share = float32(1.0) - far_share
        expected = near_share * correction.expected_load(state, near, day_bin, terms, target)
        expected += far_share * correction.expected_load(state, far, day_bin, terms, target)
        expected = max(expected, floor)
        near_lower, near_width, _, _ = _anchor_band(state, constants, near, lead, target, expected)
        far_lower, far_width, _, _ = _anchor_band(state, constants, far, lead, target, expected)
        # The lifts add the lasting mean error, so that the published expected load is a mean.
        near_lift = near_bias * state.slot_error_scale[near, np.uintp(target.slot)].shortfall
        far_lift = far_bias * state.slot_error_scale[far, np.uintp(target.slot)].shortfall
        means[i] = expected + near_share * near_lift + far_share * far_lift
        lower_edges[i] = expected + near_share * near_lower + far_share * far_lower
        near_widths[i] = near_share * near_width
        far_widths[i] = far_share * far_width

    # The order's quantile depends on the prices, and is looked up again only when they change.
    order_indices = workspace.order_level_indices[first_lead - 1 :]
    expected_row = curves[EXPECTED, first_lead - 1 :]
    order_row = curves[ORDER, first_lead - 1 :]
    near_position = float32(0.0)
    far_position = float32(0.0)
    order_index = np.nan
    for i in range(lead_count):
        if order_indices[i] != order_index:
            order_index = order_indices[i]
            near_position = float32(position_in_band(state.quantile_positions[near], order_index))
            far_position = float32(position_in_band(state.quantile_positions[far], order_index))
        expected_row[i] = means[i]
        order_row[i] = (
            lower_edges[i] + near_position * near_widths[i] + far_position * far_widths[i]
        )

    for curve in range(P10, len(curves)):
        quantile_index = workspace.level_indices[curve]
        near_position = float32(position_in_band(state.quantile_positions[near], quantile_index))
        far_position = float32(position_in_band(state.quantile_positions[far], quantile_index))
        row = curves[curve, first_lead - 1 :]
        for i in range(lead_count):
            row[i] = lower_edges[i] + near_position * near_widths[i] + far_position * far_widths[i]


@inlined
def _write_order_level_indices(
    state: State, calendar: CalendarRows, quoted_prices: Array, out: Array
) -> None:
    """Fill `out[lead − 1]` with the `level_index` at which the order costs least at each lead."""
    origin_index = state.progress[0].newest_index
    previous_prices = (np.nan, np.nan)
    order_index = 0.0
    for lead in range(1, len(out) + 1):
        prices = prices_at(calendar, origin_index + lead, quoted_prices, lead)
        if prices[0] != previous_prices[0] or prices[1] != previous_prices[1]:
            previous_prices = prices
            order_index = level_index(order_level(prices[0], prices[1]))
        out[lead - 1] = order_index


@separate
def _write_curves_without_prior(
    state: State,
    constants: ModelConstants,
    calendar: CalendarRows,
    quoted_prices: Array,
    workspace: Workspace,
    day_bin: int,
    curves: Array,
) -> None:
    """Fill `curves` from the meter's own models, which is step 1 of the module's description.

    This also fills `workspace.order_level_indices`. The leads are written in spans. A span ends
    with the next anchor, or after `_MAX_SPAN_LEADS` leads.
    """
    lead_count = curves.shape[1]
    order_indices = workspace.order_level_indices[:lead_count]
    _write_order_level_indices(state, calendar, quoted_prices, order_indices)
    lead = 1
    while lead <= lead_count:
        near = int(constants.anchor_positions[lead - 1])
        last_lead = min(constants.anchors[near + 1], lead + _MAX_SPAN_LEADS - 1, lead_count)
        _write_span(state, constants, workspace, day_bin, near, lead, last_lead + 1 - lead, curves)
        lead = last_lead + 1


@inlined
def _suspect_run_fade_leads(state: State, constants: ModelConstants) -> float:
    """Return the time constant, in leads, of a suspect run's fading effect on a forecast.

    A suspect run is consecutive readings that are not believed. The result is 0 if the run is too
    short or too implausible to follow, and infinite if its readings have been equal for over a day.
    """
    validation = state.validation[0]
    flat_threshold = state.fences[0].flat_threshold
    if validation.suspect_count < _SUSPECTS_TO_FOLLOW and validation.repeat_count < flat_threshold:
        return 0.0
    if not is_plausible(state, constants, validation.newest_value):
        return 0.0
    lasting_intervals = intervals_in(LASTING_HOURS, constants.per_day)
    if validation.repeat_count >= max(flat_threshold, lasting_intervals):
        return np.inf
    return float(_EXPECTED_RUN_SHARE * max(validation.suspect_count, validation.repeat_count))


@inner
def _clip_to_limits(state: State, constants: ModelConstants, curves: Array) -> None:
    """Clip every curve, in place, to what the meter can read."""
    floor, ceiling = forecast_limits(state, constants)
    for curve in range(len(curves)):
        for column in range(curves.shape[1]):
            clipped = min(max(curves[curve, column], float32(floor)), float32(ceiling))
            curves[curve, column] = clipped


@inner
def _convert_for_publishing(state: State, constants: ModelConstants, curves: Array) -> None:
    """Bring the curves to the current regime, and towards a suspect run.

    `curves` is changed in place. During a long run of equal readings, every curve moves towards
    that value. During any other suspect run, the curves shift by the newest reading minus the load
    that was imputed for it. Both effects fade with the lead.
    """
    origin_index = state.progress[0].newest_index
    validation = state.validation[0]
    fences = state.fences[0]
    fade_leads = _suspect_run_fade_leads(state, constants)
    if fade_leads or state.regime[0].start_index:
        is_flat = validation.repeat_count >= fences.flat_threshold
        origin_slot = ring_get(state.features[0], origin_index).slot
        imputed = ring_get(state.loads, origin_index)
        imputed = known_effects.from_ordinary(state, origin_index, imputed)
        imputed = to_reported_level(state, origin_slot, imputed)
        for lead in range(1, curves.shape[1] + 1):
            share = np.exp(-lead / fade_leads) if fade_leads else 0.0
            slot = target_features(state, constants.per_day, origin_index, lead).slot
            for curve in range(len(curves)):
                value = to_reported_level(state, slot, curves[curve, lead - 1])
                if share > 0.0:
                    value += share * (validation.newest_value - (value if is_flat else imputed))
                curves[curve, lead - 1] = value


@inner
def start_band_trial(
    state: State,
    constants: ModelConstants,
    calendar: CalendarRows,
    quoted_prices: Array,
    workspace: Workspace,
    day_bin: int,
) -> None:
    """Store a day's band for `coverage_trials`, if the meter has no prior whose trials do that.

    `day_bin` and `workspace.origin_terms` come from `correction.write_origin_terms`.
    """
    curves = workspace.trial_curves
    _write_curves_without_prior(
        state, constants, calendar, quoted_prices, workspace, day_bin, curves
    )
    whole_share = 1.0
    coverage_trials.add_to_bands(state, constants.per_day, curves, whole_share)


@inner
def start_prior_trial(
    state: State,
    constants: ModelConstants,
    calendar: CalendarRows,
    quoted_prices: Array,
    workspace: Workspace,
    day_bin: int,
    trial_number: int,
) -> None:
    """Choose the prior's share anew, and store a day's orders with and without the prior.

    The share is how much of the prior's adjustment is applied to published forecasts. A trial is an
    unpublished forecast whose cost later shows which share is best. This one is stored in
    `state.prior_trials[trial_number]`.

    `day_bin` and `workspace.origin_terms` come from `correction.write_origin_terms`.
    """
    origin_index = state.progress[0].newest_index
    trials = state.prior_trials[trial_number]
    curves = workspace.trial_curves
    prior.choose_share(state)
    _write_curves_without_prior(
        state, constants, calendar, quoted_prices, workspace, day_bin, curves
    )
    for lead in range(1, constants.per_day + 1):
        trial = ring_get(trials, origin_index + lead)
        over_price, under_price = prices_at(calendar, origin_index + lead, quoted_prices, lead)
        trial.order = curves[ORDER, lead - 1]
        trial.order_level = order_level(over_price, under_price)
    share = state.prior_mix[0].share
    coverage_trials.add_to_bands(state, constants.per_day, curves, 1.0 - share)

    whole_share = 1.0
    prior.adjust_curves(state, constants, calendar, whole_share, workspace.prior, curves)
    coverage_trials.add_to_bands(state, constants.per_day, curves, share)
    for lead in range(1, constants.per_day + 1):
        trial = ring_get(trials, origin_index + lead)
        trial.adjustment = curves[ORDER, lead - 1] - trial.order


@separate
def write_own_forecast(
    state: State,
    constants: ModelConstants,
    calendar: CalendarRows,
    quoted_prices: Array,
    workspace: Workspace,
    day_bin: int,
    prior_share: float,
    is_final: bool,
    curves: Array,
) -> None:
    """Fill `curves` with the meter's own forecast from the newest interval: steps 1 to 4.

    The rows of any further experts are written to the workspace, for `mix_with_experts`.

    Parameters
    ----------
    calendar
        The local time and the tariff of each interval.
    quoted_prices
        `[lead, over or under]`: market prices per MWh, which replace the tariff's.
    workspace, day_bin
        `correction.write_origin_terms` must have filled `workspace.origin_terms`, and returned
        `day_bin`.
    prior_share
        How much of the prior's adjustment to apply, where 0 is none and 1 is all.
    is_final
        Whether the forecast goes on to be published or to be a trial. A load's quantiles are then
        read at their corrected levels (see `coverage_correction`), and are left for a mix to clip.
    curves
        `[curve, lead − 1]`: the output. Its shape sets how many leads and quantiles are computed.
    """
    _write_curves_without_prior(
        state, constants, calendar, quoted_prices, workspace, day_bin, curves
    )
    prior.adjust_curves(state, constants, calendar, prior_share, workspace.prior, curves)
    if is_final and len(state.level_corrections) and not len(state.power_curve):
        order_indices = workspace.order_level_indices[: curves.shape[1]]
        table = workspace.node_positions
        coverage_correction.correct_curves(
            state, constants, workspace.level_indices, order_indices, table, curves
        )
    if len(state.power_curve):
        for lead in range(1, curves.shape[1] + 1):
            index = state.progress[0].newest_index + lead
            over_price, under_price = prices_at(calendar, index, quoted_prices, lead)
            order_probability = order_level(over_price, under_price)
            generation.apply_generation_forecast(state, constants, lead, order_probability, curves)
    has_experts = expert_trials.has_experts(state)
    if has_experts:
        mixing.gather_long_memory(state, constants.per_day, curves, workspace.mix.rows)
    known_effects.apply_to_forecast(state, constants, calendar, curves)
    _convert_for_publishing(state, constants, curves)
    # Quantiles that had been clipped would all be equal, and a mix would lift them together.
    clipped_count = ORDER if is_final and has_experts else len(curves)
    _clip_to_limits(state, constants, curves[:clipped_count])
    if has_experts:
        mixing.gather_reported(state, constants, curves, workspace.mix.rows)


@separate
def mix_with_experts(
    state: State, constants: ModelConstants, workspace: Workspace, curves: Array
) -> None:
    """Move the `curves` that `write_own_forecast` has just written to the mix, which is step 5."""
    for column in range(curves.shape[1]):
        workspace.mix.order_scores[column] = normal_score(workspace.order_level_indices[column])
    mixing.mix_curves(state, constants, workspace.mix, curves)
    _clip_to_limits(state, constants, curves)


@inner
def start_expert_trial(
    state: State,
    constants: ModelConstants,
    calendar: CalendarRows,
    workspace: Workspace,
    day_bin: int,
    trial_number: int,
) -> None:
    """Store every expert's forecast from the newest interval, as trial `trial_number`.

    `day_bin` and `workspace.origin_terms` come from `correction.write_origin_terms`.
    """
    is_short = trial_number == expert_trials.SHORT_TRIAL
    curves = workspace.short_trial_curves if is_short else workspace.expert_trial_curves
    prices = workspace.equal_prices
    prior_share = state.prior_mix[0].share
    is_final = True
    write_own_forecast(
        state, constants, calendar, prices, workspace, day_bin, prior_share, is_final, curves
    )
    expert_trials.store(state, trial_number, curves, workspace.mix.rows)
