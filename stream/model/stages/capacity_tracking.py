"""Follow a change of a plant's capacity that nobody has declared, such as an outage or snow.

Readings are gathered into blocks that each hold the same potential energy, which is what the
weather says that the plant could give. A night or a calm therefore adds no evidence. A block's
*ratio* is its output divided by its potential output.

The states of a hidden Markov model are 24 shares of the usual capacity, and its *beliefs* are their
probabilities. A block's log ratio is taken to follow Student's t distribution, centred on the
logarithm of the share. The distribution's scale is learned, and blocks count for less if their
errors are autocorrelated. So a plant with poor weather forecasts needs more evidence.

A change is *followed*, which means that it scales the forecast, once it has been suspected for 20
hours and the usual capacity is improbable. A trip of a few hours therefore does not reach
tomorrow's schedule. The change ends as soon as the usual capacity is probable again. One that has
lasted four weeks is *settled*, unless it leaves under a fifth of the plant: it becomes the usual
capacity, and further changes are measured against it.

The filter cannot take a block back. After a revised reading, it is therefore run again over the
readings as they now stand.

Arrays
------
capacity_tracker
    One record, whose fields are described below.
capacity_beliefs
    The probability of each of `_SHARES`.

Both are empty for a meter that measures a load.
"""

import numpy as np

from stream.core.compiled import Array, inlined, inner, jitable
from stream.model.arrays.arithmetic import clip_magnitude, intervals_in
from stream.model.arrays.block import Record
from stream.model.arrays.declaration import WHOLE_ARRAY, ArrayDeclaration, plant_axis
from stream.model.arrays.state import State

# The hidden states, as shares of the usual capacity, which comes first. A change to between 0.84
# and 1.2 has no state: the other stages learn it as they do any drift.
_SHARES = np.concatenate(
    [
        [1.0],
        [0.0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.27, 0.35, 0.42, 0.5, 0.58, 0.67, 0.75, 0.84],
        [1.2, 1.35, 1.5, 1.75, 2.0, 2.4, 3.0, 4.0, 5.0],
    ]
)
_USUAL = 0
_SHARE_COUNT = len(_SHARES)
_RATIO_OFFSET = 0.1  # Added to a ratio, so that the logarithm is finite at zero output.
_LOG_SHARES = np.log(_SHARES + _RATIO_OFFSET)

_BLOCKS_PER_DAY = 6.0  # In a day of average weather.
_POTENTIAL_MEMORY_DAYS = 14.0  # Of the mean potential output, which sizes the blocks.
# The probabilities, per block, of a change from the usual capacity, of a return to it, and of a
# move from one changed share to any other.
_CHANGE_PROBABILITY = 1e-4
_RETURN_PROBABILITY = 0.02
_MOVE_PROBABILITY = 0.005

# The errors of the blocks' log ratios.
_DEGREES_OF_FREEDOM = 4.0
_FIRST_SPREAD = 0.3
_FIRST_SPREAD_BLOCKS = 3.0  # The weight of that first guess.
_MIN_SPREAD = 0.05
_MAX_LEARNED_SPREADS = 3.0  # Errors are clipped here, so that an outage teaches little.
_SPREAD_MEMORY_BLOCKS = 30.0 * _BLOCKS_PER_DAY
UNTRUSTED_DAYS = 7  # In its first days, the potential output is too inaccurate to use.
_BLOCKS_BEFORE_TRACKING = 5.0 * _BLOCKS_PER_DAY  # Blocks that only teach the size of the errors.
_MIN_BLOCK_WEIGHT = 0.1  # What a block counts for, as a share of an independent one.
_MAX_BLOCK_WEIGHT = 0.5

# The probabilities of the usual capacity below which a change may have begun, below which readings
# are in doubt, and below which the change is followed.
_ONSET_PROBABILITY = 0.99
_DOUBT_PROBABILITY = 0.5
_FOLLOW_PROBABILITY = 0.2
_LASTING_HOURS = 20.0  # Longer than any day's sunshine.
_SETTLING_DAYS = 28
_LEAD_IN_DAYS = 2  # The beliefs need so long to forget where the filter was started.
_MIN_SETTLED_SHARE = 0.2  # From a smaller one, a full recovery would be beyond the largest share.

ARRAYS = (
    ArrayDeclaration(
        "capacity_tracker",
        [
            ("settled_share", "f8"),  # The usual capacity, as a share of the one first learned.
            ("followed_share", "f8"),  # The capacity now, as a share of the usual one.
            ("onset_index", "i8"),  # The interval since which a change has been possible, or 0.
            ("forgotten_index", "i8"),  # The interval at which `forget_change` was last called.
            ("block_output", "f8"),  # The sums over the open block.
            ("block_potential", "f8"),
            ("mean_potential", "f8"),
            ("reading_count", "f8"),
            ("block_count", "f8"),
            ("spread", "f8"),  # The mean absolute error of a block's log ratio.
            ("last_error", "f8"),
            ("error_square", "f8"),  # The mean square of an error.
            ("error_product", "f8"),  # The mean product of consecutive errors.
        ],
        (plant_axis(1),),
        initial={"settled_share": 1.0, "followed_share": 1.0, "spread": _FIRST_SPREAD},
        reset_after_gap=("followed_share", "onset_index", "block_output", "block_potential"),
    ),
    ArrayDeclaration(
        "capacity_beliefs",
        "f8",
        (plant_axis(_SHARE_COUNT),),
        initial={WHOLE_ARRAY: lambda _: np.arange(_SHARE_COUNT) == _USUAL},
        reset_after_gap=True,
    ),
)


@jitable
def _assume_usual_capacity(tracker: Record, beliefs: Array) -> None:
    """Put all belief on the usual capacity, and follow no change."""
    for i in range(len(beliefs)):
        beliefs[i] = 1.0 if i == _USUAL else 0.0
    tracker["followed_share"] = 1.0
    tracker["onset_index"] = 0


@jitable
def forget_change(tracker: Record, beliefs: Array, index: int) -> None:
    """Return to the usual capacity at `index`, because the change has settled or is explained."""
    _assume_usual_capacity(tracker, beliefs)
    tracker["forgotten_index"] = index


@inlined
def is_in_doubt(state: State) -> bool:
    """Return whether the capacity has probably changed, while no change is followed yet."""
    is_followed = state.capacity_tracker[0].followed_share != 1.0
    return bool(state.capacity_beliefs[_USUAL] < _DOUBT_PROBABILITY and not is_followed)


@inlined
def _learn_noise(tracker: Record, log_ratio: float) -> None:
    """Update the mean size and the lag-1 autocorrelation of the errors of the log ratios."""
    error = log_ratio - np.log(tracker.followed_share + _RATIO_OFFSET)
    error = clip_magnitude(error, _MAX_LEARNED_SPREADS * max(tracker.spread, _MIN_SPREAD))
    tracker.block_count += 1.0
    # The memory starts short, since the potential output is still improving.
    rate = 1.0 / min(0.5 * tracker.block_count + _FIRST_SPREAD_BLOCKS, _SPREAD_MEMORY_BLOCKS)
    tracker.spread += rate * (abs(error) - tracker.spread)
    tracker.error_square += rate * (error * error - tracker.error_square)
    tracker.error_product += rate * (error * tracker.last_error - tracker.error_product)
    tracker.last_error = error


@inlined
def _update_beliefs(tracker: Record, beliefs: Array, log_ratio: float) -> None:
    """Take one step of the hidden Markov model's filter, on a block's log ratio."""
    correlation = max(tracker.error_product / max(tracker.error_square, 1e-30), 0.0)
    block_weight = (1.0 - correlation) / (1.0 + correlation)
    block_weight = min(max(block_weight, _MIN_BLOCK_WEIGHT), _MAX_BLOCK_WEIGHT)
    exponent = -0.5 * (_DEGREES_OF_FREEDOM + 1.0) * block_weight
    spread = max(tracker.spread, _MIN_SPREAD)

    usual = beliefs[_USUAL]
    changed = 1.0 - usual
    arriving = (_CHANGE_PROBABILITY * usual + _MOVE_PROBABILITY * changed) / (_SHARE_COUNT - 1)
    total = 0.0
    for i in range(_SHARE_COUNT):
        if i == _USUAL:
            belief = (1.0 - _CHANGE_PROBABILITY) * usual + _RETURN_PROBABILITY * changed
        else:
            belief = (1.0 - _RETURN_PROBABILITY - _MOVE_PROBABILITY) * beliefs[i] + arriving
        distance = (log_ratio - _LOG_SHARES[i]) / spread
        beliefs[i] = belief * (1.0 + distance * distance / _DEGREES_OF_FREEDOM) ** exponent
        total += beliefs[i]
    for i in range(_SHARE_COUNT):
        beliefs[i] /= total


@inlined
def _choose_share(tracker: Record, beliefs: Array, per_day: int, index: int) -> None:
    """Begin, follow, end or settle a change, as the beliefs at interval `index` say."""
    tracker.followed_share = 1.0
    if beliefs[_USUAL] > _ONSET_PROBABILITY:
        tracker.onset_index = 0
        return
    if not tracker.onset_index:
        tracker.onset_index = index
    lasted_intervals = index - tracker.onset_index
    has_lasted = lasted_intervals >= intervals_in(_LASTING_HOURS, per_day)
    if not (has_lasted and beliefs[_USUAL] < _FOLLOW_PROBABILITY):
        return

    mean_share = 0.0
    for i in range(_SHARE_COUNT):
        mean_share += beliefs[i] * _SHARES[i]
    tracker.followed_share = mean_share
    if lasted_intervals >= _SETTLING_DAYS * per_day and mean_share >= _MIN_SETTLED_SHARE:
        tracker.settled_share *= mean_share
        forget_change(tracker, beliefs, index)


@inlined
def _add_to_block(tracker: Record, per_day: int, output: float, potential: float) -> float:
    """Add an interval to the open block, and close the block if it now has enough potential energy.

    Returns the log ratio of the block that was closed, or NaN if the block is still open.
    """
    tracker.block_output += output
    tracker.block_potential += potential
    if not tracker.block_potential > tracker.mean_potential * per_day / _BLOCKS_PER_DAY:
        return np.nan
    log_ratio = np.log(max(tracker.block_output / tracker.block_potential, 0.0) + _RATIO_OFFSET)
    tracker.block_output = 0.0
    tracker.block_potential = 0.0
    return float(log_ratio)


@inner
def _weigh_block(state: State, per_day: int, index: int, log_ratio: float) -> None:
    """Update the beliefs and the followed share with a block, once the blocks' noise is known."""
    tracker = state.capacity_tracker[0]
    if tracker.block_count >= _BLOCKS_BEFORE_TRACKING:
        _update_beliefs(tracker, state.capacity_beliefs, log_ratio)
        _choose_share(tracker, state.capacity_beliefs, per_day, index)


@inner
def track(state: State, per_day: int, index: int, output: float, potential: float) -> None:
    """Add an interval to the open block, and update the beliefs if that completes the block.

    `potential` is the interval's potential output at the usual capacity, in the unit of `output`.
    `index` is the meter's newest interval, even if the reading is a late one.
    """
    tracker = state.capacity_tracker[0]
    tracker.reading_count += 1.0
    rate = 1.0 / min(tracker.reading_count, _POTENTIAL_MEMORY_DAYS * per_day)
    tracker.mean_potential += rate * (potential - tracker.mean_potential)
    log_ratio = _add_to_block(tracker, per_day, output, potential)
    if not np.isfinite(log_ratio) or tracker.reading_count < UNTRUSTED_DAYS * per_day:
        return
    # A plant that stands still shows nothing of the weather's errors.
    if tracker.followed_share >= _MIN_SETTLED_SHARE and not is_in_doubt(state):
        _learn_noise(tracker, log_ratio)
    _weigh_block(state, per_day, index, log_ratio)


@inlined
def rewind(state: State, per_day: int, revised_index: int, oldest_index: int) -> int:
    """Forget the beliefs, and return the interval from which `track_again` must rebuild them.

    That is shortly before the revised interval and the onset of any change, but not before
    `oldest_index`, nor before a change was last settled or explained.
    """
    tracker = state.capacity_tracker[0]
    start_index = min(revised_index, tracker.onset_index) if tracker.onset_index else revised_index
    _assume_usual_capacity(tracker, state.capacity_beliefs)
    tracker.block_output = 0.0
    tracker.block_potential = 0.0
    start_index -= _LEAD_IN_DAYS * per_day
    return int(max(start_index, oldest_index, tracker.forgotten_index + 1))


@inlined
def track_again(state: State, per_day: int, index: int, output: float, potential: float) -> None:
    """Do what `track` does for a past interval after a `rewind`, but learn nothing of the noise."""
    log_ratio = _add_to_block(state.capacity_tracker[0], per_day, output, potential)
    if np.isfinite(log_ratio):
        _weigh_block(state, per_day, index, log_ratio)
