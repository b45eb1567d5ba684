"""Expert aggregation: learn how to correct and weigh several forecasts of the same interval.

The experts are the meter's own forecast, the long-memory expert and any outside forecasts. This
stage learns from their trials (see `expert_trials`), and `mixing` applies what it has learned:

    expected = own + Σ wₖ · (gapₖ + cₖᵀ·termsₖ)

The *own forecast* is the one that the meter's other stages make, and the sum is over the further
experts. `gapₖ` is expert `k`'s forecast minus the own expected load. Its `terms` are moving
averages of its residuals (see `expert_residuals`), and their coefficients `cₖ` come from a ridge
regression that removes the expert's bias. The weights `w` minimise the mix's recent Huber loss.
None is negative, they add up to at most 1, and the own forecast has the rest. Both `c` and `w` are
learned by reweighted least squares for each anchor, and are solved at the end of a chunk.

An expert *sleeps* in an interval for which it has no forecast. Each subset of the experts has its
own weights and its own band, and learns from every trial in which all its members were awake. So
when an expert stops, the weights and the band of the others are ready, and apply at once. An expert
whose errors suddenly grow far beyond the own forecast's is *failing*, and is left out likewise.

An anchor is a lead (a number of intervals ahead) that has its own weights, and a chunk is a day of
readings. A subset's number is a bit mask, in which bit `k` is set if expert `k` is a member.
*Evidence* is a row's weight in a regression, and its unit is one trial. The errors of one trial are
correlated, so all its leads that an anchor serves share a total weight of about 1.

Arrays
------
term_weights, term_statistics
    `[expert, anchor]`: the weights `c`, and their sufficient statistics.
expert_weights, expert_statistics
    `[subset, anchor]`: the weights `w`, and their sufficient statistics.
"""

import numpy as np

from stream.core import limits
from stream.core.compiled import Array, allocating, inlined, inner, separate, separate_allocating
from stream.maths import ridge
from stream.maths.simplex import solve_shares
from stream.model.arrays.arithmetic import dot
from stream.model.arrays.block import Record
from stream.model.arrays.declaration import (
    ANCHORS,
    WHOLE_ARRAY,
    ArrayDeclaration,
    numbered_axis,
    statistics_axis,
)
from stream.model.arrays.rings import ring_get, ring_position
from stream.model.arrays.stack import stack_array
from stream.model.arrays.state import ModelConstants, State
from stream.model.reading_status import ACCEPTED, RESCALED
from stream.model.stages import expert_residuals, expert_trials, mix_calibration, outside_forecasts
from stream.model.stages.error_scale import reported_deviation
from stream.model.stages.expert_residuals import (
    DEFAULT_TERM_WEIGHTS,
    FIRST_TERM,
    GAP,
    SPREAD,
    TERM_COUNT,
)
from stream.model.stages.expert_trials import (
    EXPERTS,
    FIRST_OUTSIDE_EXPERT,
    LONG_MEMORY_EXPERT,
    TRIALS_PER_DAY,
)
from stream.model.stages.load_level import DEVIATIONS_PER_MEAN_ERROR
from stream.model.stages.mix_calibration import SUBSETS

MAX_EXPERTS = FIRST_OUTSIDE_EXPERT + limits.MAX_OUTSIDE_FORECASTS

# The share of the statistics that one trial replaces, from half-lives of 45 and of 120 days.
_WEIGHT_FORGETTING = np.log(2.0) / (45 * TRIALS_PER_DAY)
_TERM_FORGETTING = np.log(2.0) / (120 * TRIALS_PER_DAY)
_FAILING_DAILY_DECAY = 0.7  # The share of a failing expert's statistics that is kept each day.
# The ridge penalties, in trials.
_WEIGHT_PENALTY = 1.0
_TERM_PENALTY = 2.0
# Where the Huber loss turns from square to linear, in the own forecast's standard errors.
_WEIGHT_HUBER_LIMIT = 0.6
_TERM_HUBER_LIMIT = 1.2
# A row whose Euclidean norm exceeds 20 standard errors has its weight cut, to bound its leverage.
_MAX_SQUARED_ROW_LENGTH = 400.0
_MIN_DEVIATION = 1e-15  # Nothing is learned while the own forecast's errors are smaller.

_TERMS = numbered_axis(TERM_COUNT)

ARRAYS = (
    ArrayDeclaration(
        "term_weights",
        "f8",
        (EXPERTS, ANCHORS, _TERMS),
        initial={WHOLE_ARRAY: lambda _: DEFAULT_TERM_WEIGHTS},
    ),
    ArrayDeclaration("term_statistics", "f8", (EXPERTS, ANCHORS, statistics_axis(_TERMS))),
    ArrayDeclaration("expert_weights", "f8", (SUBSETS, ANCHORS, EXPERTS)),
    ArrayDeclaration("expert_statistics", "f8", (SUBSETS, ANCHORS, statistics_axis(EXPERTS))),
)


@inlined
def corrected_gap(state: State, expert: int, anchor: int, row: Array) -> float:
    """Return an expert's bias-corrected forecast minus the own expected load, at one anchor.

    `row` holds the expert's gap and terms for one interval: see `expert_residuals`.
    """
    return float(row[GAP] + dot(row[FIRST_TERM:], state.term_weights[expert, anchor]))


@inlined
def failing_experts(state: State) -> int:
    """Return a bit mask of the failing experts: see `expert_residuals.is_failing`."""
    own_recent_size = state.error_scale[-1].slow
    failing = 0
    if len(state.long_memory_level):
        is_failing = expert_residuals.is_failing(state.long_memory_residuals[0], own_recent_size)
        failing |= int(is_failing) << LONG_MEMORY_EXPERT
    own_recent_size *= state.regime[0].factor
    for number in range(len(state.outside_residuals)):
        is_failing = expert_residuals.is_failing(state.outside_residuals[number], own_recent_size)
        failing |= int(is_failing) << (FIRST_OUTSIDE_EXPERT + number)
    return failing


@inner
def _learn_row(
    statistics: Array,
    inputs: Array,
    fitted: float,
    errors: tuple[float, float],
    huber_limit: float,
    evidence: float,
    forgetting: float,
) -> None:
    """Add one row to the statistics of a Huber regression, or revise its target.

    Parameters
    ----------
    statistics
        The packed sufficient statistics, which are changed in place: see `stream.maths.ridge`.
    inputs
        The row's inputs, in standard errors of the own forecast.
    fitted
        The regression's prediction for the row, with the current weights.
    errors
        The target minus `fitted`, and the previously learned target minus `fitted`. The second is
        NaN for a new row. The first is NaN for a withdrawn one, whose target becomes `fitted`.
    huber_limit
        The size of error at which the loss turns from square to linear.
    evidence
        The row's weight, in trials.
    forgetting
        The share of the statistics that a whole trial replaces. They fade only as rows come, so
        what is known of an expert lasts while it sleeps.
    """
    error = 0.0 if np.isnan(errors[0]) else errors[0]
    previous_error = errors[1]
    row_weight = evidence / max(dot(inputs, inputs) / _MAX_SQUARED_ROW_LENGTH, 1.0)
    huber_weight = huber_limit / max(abs(error), huber_limit)
    if np.isnan(previous_error):
        decay = 1.0 - evidence * forgetting
        ridge.add_row(statistics, decay, inputs, fitted + error, row_weight * huber_weight)
    else:
        previous_huber_weight = huber_limit / max(abs(previous_error), huber_limit)
        change = huber_weight * error - previous_huber_weight * previous_error
        ridge.revise_target(statistics, inputs, row_weight * change)


@inlined
def _learn_terms(
    state: State,
    expert: int,
    anchor: int,
    row: Array,
    own_errors: tuple[float, float],
    evidence: float,
) -> None:
    """Add a trial to one expert's bias regression. For the parameters, see `_learn_trial`."""
    to_unit_size = 1.0 / reported_deviation(state, anchor)
    terms = stack_array(TERM_COUNT)
    for i in range(TERM_COUNT):
        terms[i] = to_unit_size * row[FIRST_TERM + i]
    gap = corrected_gap(state, expert, anchor, row)
    _learn_row(
        state.term_statistics[expert, anchor],
        terms,
        to_unit_size * (gap - row[GAP]),
        (to_unit_size * (own_errors[0] - gap), to_unit_size * (own_errors[1] - gap)),
        _TERM_HUBER_LIMIT,
        evidence,
        _TERM_FORGETTING,
    )


@inlined
def _learn_subset(
    state: State,
    subset: int,
    anchor: int,
    trial: Record,
    rows: Array,
    own_errors: tuple[float, float],
    evidence: float,
) -> None:
    """Add a trial to the weight regression and the band of one subset of the experts.

    Every member of the subset must have been awake. For the parameters, see `_learn_trial`.
    """
    to_unit_size = 1.0 / reported_deviation(state, anchor)
    weights = state.expert_weights[subset, anchor]
    gaps = stack_array(MAX_EXPERTS)
    mixed_gap = 0.0
    own_share = 1.0
    outside_spread = 0.0
    for expert in range(len(rows)):
        gaps[expert] = 0.0
        if subset >> expert & 1:
            gap = corrected_gap(state, expert, anchor, rows[expert])
            gaps[expert] = to_unit_size * gap
            mixed_gap += weights[expert] * gap
            if expert >= FIRST_OUTSIDE_EXPERT:
                own_share -= weights[expert]
                outside_spread += weights[expert] * rows[expert, SPREAD]
    _learn_row(
        state.expert_statistics[subset, anchor],
        gaps[: len(rows)],
        to_unit_size * mixed_gap,
        (to_unit_size * (own_errors[0] - mixed_gap), to_unit_size * (own_errors[1] - mixed_gap)),
        _WEIGHT_HUBER_LIMIT,
        evidence,
        _WEIGHT_FORGETTING,
    )

    # A revised reading first undoes the earlier reading's update, and applies no forgetting.
    band = state.mix_bands[subset, anchor]
    has_outside_forecast = subset >> FIRST_OUTSIDE_EXPERT > 0
    if np.isnan(own_errors[1]):
        mix_calibration.fade_errors(band, 1.0 - evidence * _WEIGHT_FORGETTING)
    for own_error, step in ((own_errors[1], -evidence), (own_errors[0], evidence)):
        if not np.isnan(own_error):
            error = own_error - mixed_gap
            separate_error = own_share * abs(own_error) + outside_spread / DEVIATIONS_PER_MEAN_ERROR
            if has_outside_forecast:
                mix_calibration.learn_shifts(band, trial, error, own_share, outside_spread, step)
            mix_calibration.learn_errors(
                band, to_unit_size * abs(error), to_unit_size * separate_error, step
            )


@inner
def _learn_trial(
    state: State,
    anchor: int,
    trial: Record,
    rows: Array,
    own_errors: tuple[float, float],
    evidence: float,
) -> None:
    """Update one anchor's regressions and bands with one trial's forecast of an interval.

    Parameters
    ----------
    trial, rows
        The interval's entries in `own_trials` and in `expert_trials`.
    own_errors
        The reading minus the own expected load, and the previously learned reading minus that load.
        The second is NaN unless the reading is a revision, and the first if it is withdrawn.
    evidence
        How much the forecast counts, in trials.
    """
    awake = 0
    for expert in range(len(rows)):
        if not np.isnan(rows[expert, GAP]):
            awake |= 1 << expert
            _learn_terms(state, expert, anchor, rows[expert], own_errors, evidence)
    for subset in range(len(state.expert_weights)):
        if subset & awake == subset:
            _learn_subset(state, subset, anchor, trial, rows, own_errors, evidence)


@inlined
def _served_lead_count(anchors: Array, anchor: int) -> float:
    """Return about how many leads an anchor serves: half the span between its neighbours."""
    before = anchors[anchor - 1] if anchor else 0
    after = anchors[min(anchor + 1, len(anchors) - 1)]
    return float(max(0.5 * (after - before), 1.0))


@inlined
def value_to_learn(value: float, status: int) -> float:
    """Return a reading as reported if the mix is to learn from it, or else NaN.

    The mix learns from accepted readings, and also from those that the own models only rescale, as
    after a step change of the load. Some experts may not know of that change.
    """
    return value if status in (ACCEPTED, RESCALED) else np.nan


@separate
def learn_reading(
    state: State,
    constants: ModelConstants,
    index: int,
    slot: int,
    value: float,
    previous_value: float,
) -> None:
    """Learn a reading's error in every trial that forecast its interval.

    The interval's trials must still be stored: see `expert_trials.is_kept`.

    Parameters
    ----------
    index, slot
        The interval, and its local time of day in intervals.
    value
        The result of `value_to_learn` for the reading. NaN withdraws any `previous_value`: that is
        unlearned, and the interval's trials are discarded, so that no later revision adds them
        a second time.
    previous_value
        The result of `value_to_learn` for the reading that this one replaces, or NaN for none.
    """
    if np.isnan(value) and np.isnan(previous_value):
        return
    outside_forecasts.learn_reading(state, constants.per_day, index, slot, value, previous_value)
    position = ring_position(state.own_trials[0], index)
    for trial_number in range(len(state.own_trials)):
        trial = state.own_trials[trial_number, position]
        if not 0 < trial.lead <= constants.reach:
            continue
        rows = state.expert_trials[trial_number, position]
        own_errors = (value - trial.expected, previous_value - trial.expected)
        anchor_position = constants.anchor_positions[trial.lead]
        near = int(anchor_position)
        weight = expert_trials.trial_weight(trial.lead, constants.per_day)
        for anchor in range(near, min(near + 2, len(constants.anchors))):
            share = 1.0 - abs(anchor_position - anchor)
            if share > 0.0 and reported_deviation(state, anchor) > _MIN_DEVIATION:
                evidence = weight * share / _served_lead_count(constants.anchors, anchor)
                _learn_trial(state, anchor, trial, rows, own_errors, evidence)
        if np.isnan(value):
            trial.lead = 0


@inlined
def take_newest_reading(state: State, constants: ModelConstants, value: float, status: int) -> None:
    """Learn the newest interval's reading, which is NaN for a gap, and advance the trial rings."""
    index = state.progress[0].newest_index
    slot = int(np.int64(ring_get(state.features[0], index).slot))
    outside_forecasts.archive(state, constants, index)
    learn_reading(state, constants, index, slot, value_to_learn(value, status), np.nan)
    expert_trials.open_interval(state, index + constants.reach)


@allocating
def _prior_weights(weights: Array, subset: int, anchor: int) -> Array:
    """Return the prior mean towards which a subset's weights at an anchor are shrunk.

    Let `older` be the subset without its highest-numbered expert. The prior mean is

        weights[older, anchor] + weights[subset, anchor − 1] − weights[older, anchor − 1]

    and at the first anchor it is the first term alone. A new expert therefore starts at 0 and
    disturbs no other, and far leads that an outside forecast seldom covers follow the nearer ones.
    """
    newest_expert_bit = 1
    while 2 * newest_expert_bit <= subset:
        newest_expert_bit *= 2
    older = weights[subset - newest_expert_bit]
    prior = np.empty(weights.shape[2])
    for expert in range(len(prior)):
        prior[expert] = older[anchor, expert]
        if anchor:
            prior[expert] += weights[subset, anchor - 1, expert] - older[anchor - 1, expert]
    return prior


@inner
def _end_sleeping_failures(state: State) -> None:
    """End the failure of each expert that has since stopped, so that its statistics last."""
    failing = failing_experts(state)
    per_day = state.profile.shape[1]
    newest_index = state.progress[0].newest_index
    if failing >> LONG_MEMORY_EXPERT & 1:
        overall = state.long_memory_residuals[0]
        expert_residuals.end_failure_if_asleep(overall, per_day, newest_index)
    for number in range(len(state.outside_residuals)):
        if failing >> (FIRST_OUTSIDE_EXPERT + number) & 1:
            outside = state.outside_residuals[number]
            expert_residuals.end_failure_if_asleep(outside, per_day, newest_index)


@inner
def _fade_failing_experts(state: State) -> None:
    """Decay the statistics that involve a failing expert, so that its weights adapt quickly."""
    failing = failing_experts(state)
    for anchor in range(state.term_weights.shape[1]):
        for expert in range(len(state.term_weights)):
            if failing >> expert & 1:
                for i in range(state.term_statistics.shape[2]):
                    state.term_statistics[expert, anchor, i] *= _FAILING_DAILY_DECAY
        for subset in range(len(state.expert_weights)):
            if subset & failing:
                for i in range(state.expert_statistics.shape[2]):
                    state.expert_statistics[subset, anchor, i] *= _FAILING_DAILY_DECAY
                mix_calibration.fade_errors(state.mix_bands[subset, anchor], _FAILING_DAILY_DECAY)


@separate_allocating
def solve_weights(state: State) -> None:
    """Solve for the weights of every expert's terms and of every subset, at the end of a chunk."""
    _end_sleeping_failures(state)
    _fade_failing_experts(state)
    expert_count, anchor_count, _ = state.term_weights.shape
    defaults = DEFAULT_TERM_WEIGHTS.copy()  # A global is read-only: another type to compile.
    is_member = np.empty(expert_count, np.bool_)
    for anchor in range(anchor_count):
        for expert in range(expert_count):
            statistics = state.term_statistics[expert, anchor]
            solved = ridge.solve_towards(statistics, _TERM_PENALTY, len(defaults), defaults)
            for i in range(TERM_COUNT):
                state.term_weights[expert, anchor, i] = solved[i]
        for subset in range(1, len(state.expert_weights)):
            for expert in range(expert_count):
                is_member[expert] = subset >> expert & 1 == 1
            prior = _prior_weights(state.expert_weights, subset, anchor)
            statistics = state.expert_statistics[subset, anchor]
            shares = solve_shares(statistics, _WEIGHT_PENALTY, prior, is_member)
            for expert in range(expert_count):
                state.expert_weights[subset, anchor, expert] = shares[expert]
