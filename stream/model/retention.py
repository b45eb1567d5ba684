"""Decide how many days of its past a model retains, so that late readings and prices count.

To retain a day is to keep its features and forecasts. Four weeks of forecasts at every lead (number
of intervals ahead) take ten times the memory of a meter with the `compact` preset. Such a meter
therefore retains them on demand: only while its feed is irregular. A feed is irregular if, within
the window of the last four weeks, it has had a gap, an estimate, a revision, or a reading that
states when it came.
"""

from collections.abc import Sequence

import numpy as np

from stream.core.limits import MIN_RETAINED_DAYS, WINDOW_DAYS
from stream.meters.fleet import PORTFOLIO_GROUP
from stream.meters.spec import MeterSpec
from stream.model.arrays.presets import PRESETS
from stream.model.runs import ReadingRun

_MAX_RETAINED_VALUES = 1 << 20  # Long horizons and many quantiles are retained for fewer days.


def _always_retains(spec: MeterSpec) -> bool:
    """Return whether a meter retains its past whatever its feed is like."""
    is_traded = spec.has_gates or spec.group.startswith(PORTFOLIO_GROUP)
    return is_traded or PRESETS[spec.preset].always_retains


def retains_on_demand(spec: MeterSpec) -> bool:
    """Return whether the number of days that a meter retains depends on its feed."""
    return spec.restate_days is None and bool(spec.publish_every) and not _always_retains(spec)


def days_to_retain(spec: MeterSpec, *, is_irregular: bool, has_interval_prices: bool) -> int:
    """Return the number of past days for which late readings and prices still count.

    Parameters
    ----------
    spec : MeterSpec
        The meter's settings. A `restate_days` setting overrules everything else.
    is_irregular : bool
        Whether the meter's feed has been irregular within the window.
    has_interval_prices : bool
        Whether the meter has met prices for single intervals, which can be revised.
    """
    if spec.restate_days is not None:
        return spec.restate_days
    if not spec.publish_every:
        return WINDOW_DAYS if spec.has_gates else 0
    if not (is_irregular or _always_retains(spec)):
        return MIN_RETAINED_DAYS if has_interval_prices else 0
    retained_curves = len(spec.curves) if spec.quantiles else 2  # Expected load and order.
    values_per_day = spec.intervals_per_day * spec.leads * retained_curves
    return min(max(_MAX_RETAINED_VALUES // values_per_day, MIN_RETAINED_DAYS), WINDOW_DAYS)


def irregular_indices(run: ReadingRun, from_index: int) -> Sequence[int]:
    """Return the intervals of a run, from `from_index` on, that show its feed to be irregular.

    The meters of a batch have their gaps in the same places.
    """
    values = run.values[0] if run.values.ndim > 1 else run.values
    if run.has_stated_receipt:
        return range(from_index, run.first_index + len(values))
    if len(values) == 1 and not len(run.quality):
        return ()
    is_irregular = np.isnan(values)
    if len(run.quality):
        is_irregular |= run.quality != 0
    positions = np.flatnonzero(is_irregular[from_index - run.first_index :])
    return list((from_index + positions).tolist())
