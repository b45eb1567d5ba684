"""How far a trial moves the corrections of coverage, by its lead and its level. It has no arrays.

`coverage_correction` learns from trials, which are a few unpublished forecasts a day. At a short
lead they forecast only a few of the day's intervals, so their coverage is a noisy sample of that of
all forecasts. The control variate then has a large weight, and each step is spread over nearby
leads and levels. Towards a day ahead, the trials at nearby leads together forecast every interval,
so the control variate has less weight, and steps are not spread over levels.

The control variate is a term of the gradient that cancels noise: see `coverage_correction`. A lead
is a number of intervals ahead, and a level is a quantile's probability. A node is a lead at which
corrections are kept. The constants here were tuned with `benchmarks.coverage`.
"""

from statistics import NormalDist

import numpy as np

from stream.core.compiled import Array
from stream.maths.cost import order_level
from stream.model.arrays.layout import Layout

_RULE = np.dtype(
    [
        ("control", "f8"),  # The weight of the control variate.
        ("smoothing", "f8"),  # The share of a level's step that is a mean over nearby levels.
        ("evidence", "f8"),  # What one interval of a trial counts for, in trials.
        ("spread_nodes", "f8"),  # The distance from its lead at which a step has faded to nothing.
    ]
)
# Each pair has a value at the first lead, and at `_FAR_LEAD_DAYS` and beyond. Between the two, the
# value changes evenly with the lead.
_FAR_LEAD_DAYS = 0.75
_CONTROL = (0.9, 0.35)  # A correction inherits this share of any lag of the calibration.
_SMOOTHING = (0.7, 0.0)
_SPREAD = (0.6, 0.45)  # As a share of the first day's nodes.

# A trial's errors are correlated, so all its leads that a node serves share about one trial's
# weight. A node counts as serving this share of its lead. Far leads so learn slowly, as they must,
# since their errors last for days. So does a node that serves a single lead, and has few errors.
_SERVED_SHARE_OF_LEAD = 1 / 3
_MIN_SERVED_LEADS = 1.25
_LATER_DAYS_SHARE = 0.6  # What a trial counts for beyond the first day, where more overlap.

# Faster steps hold the coverage closer, and add noise. Noise in the order costs money, so only the
# levels away from the order's take faster steps. Distances are in standard normal scores.
_DISTANCES_FROM_ORDER = (0.2, 0.5)
_SPEEDS = (1.0, 3.0)
_SMOOTHING_SCORES = 0.8  # The standard deviation of the kernel that smooths over levels.
_MIN_TAIL = 0.01  # An order's level further out than this counts as this.


def _normal_scores(levels: Array) -> Array:
    """Return the standard normal quantile of each level."""
    return np.array([NormalDist().inv_cdf(level) for level in levels])


def _day_ahead_node(layout: Layout) -> int:
    """Return the number of the node a day ahead, which is also the number of nodes before it."""
    return layout.preset.nodes_per_anchor * layout.anchors.index(layout.per_day)


def rules_by_lead(layout: Layout, leads: Array) -> Array:
    """Return the `_RULE` record of each of some leads, which sizes and spreads a trial's step."""
    ends = (1.0, _FAR_LEAD_DAYS * layout.per_day)
    rules = np.empty(len(leads), _RULE)
    rules["control"] = np.interp(leads, ends, _CONTROL)
    rules["smoothing"] = np.interp(leads, ends, _SMOOTHING)
    rules["evidence"] = 1.0 / np.maximum(_SERVED_SHARE_OF_LEAD * leads, _MIN_SERVED_LEADS)
    rules["evidence"][leads > layout.per_day] *= _LATER_DAYS_SHARE
    rules["spread_nodes"] = _day_ahead_node(layout) * np.interp(leads, ends, _SPREAD)
    return rules


def speeds_by_level(layout: Layout, levels: Array) -> Array:
    """Return the factor on a trial's step at each level. It is least near the order's level."""
    level = order_level(layout.spec.over_price, layout.spec.under_price)
    order_score = NormalDist().inv_cdf(min(max(level, _MIN_TAIL), 1.0 - _MIN_TAIL))
    distances = np.abs(_normal_scores(levels) - order_score)
    return np.asarray(np.interp(distances, _DISTANCES_FROM_ORDER, _SPEEDS))


def speeds_by_node(layout: Layout) -> Array:
    """Return the factor on a trial's step at each node. It is 1 except at the node a day ahead.

    That node is an anchor, so it is already calibrated, and nearly all its steps are spread from
    the leads before it. Where anchors are far apart, those leads need far larger corrections, and
    whole steps would pull the anchor off its levels. It still needs some correction, for the levels
    that the calibration only interpolates.
    """
    speeds = np.ones(layout.preset.nodes_per_anchor * (len(layout.anchors) - 1) + 1)
    speeds[_day_ahead_node(layout)] = layout.preset.day_ahead_node_speed
    return speeds


def smoothing_weights(levels: Array) -> Array:
    """Return `[j, i]`: the weight of level `j`'s gradient in the smoothed gradient of level `i`.

    Each gradient counts in units of its own standard deviation, which is smaller in the tails.
    """
    scores = _normal_scores(levels)
    kernel = np.exp(-0.5 * ((scores[:, None] - scores) / _SMOOTHING_SCORES) ** 2)
    kernel *= np.gradient(scores)[:, None]  # The levels are not evenly spaced.
    deviations = np.sqrt(levels * (1.0 - levels))
    return np.asarray(kernel / kernel.sum(axis=0) * deviations / deviations[:, None])
