"""Measure what a fault in the feed still costs after it has ended, in real series.

Each fault is put into a meter that has learned 90 days. The 28 days from a day after the fault are
scored, and their cost is divided by that of the same days without the fault.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from benchmarks import chronos, harness
from benchmarks.costs import change_settings, compute_mdc
from stream.core.compiled import Array
from stream.core.forecast_codes import ORDER
from wattcast.research.offline.engine_forecasts import compute_engine_forecasts, select_lead
from wattcast.research.offline.history import History

_LEARNING_DAYS = 90
_SCORED_DAYS = 28


class Fault(NamedTuple):
    """A way in which a feed goes wrong."""

    corrupt: Callable[[Array], Array | float]  # From the true values to those that are sent.
    is_in_temperature: bool = False  # Otherwise it is in the load.


class Trial(NamedTuple):
    """Where in a history a fault is put."""

    first_day: int  # On which the meter starts, counted from the history's first day.
    fault_days: float


FAULTS = {
    "sentinels": Fault(lambda _: 99_999.0),
    "zeros": Fault(lambda _: 0.0),
    "a stuck value": Fault(lambda loads: np.nanmedian(loads[:4])),
    "a wrong unit": Fault(lambda loads: loads * 1000),
    "Fahrenheit": Fault(lambda celsius: celsius * 1.8 + 32, is_in_temperature=True),
}
TRIALS = (Trial(0, 7.0), Trial(47, 1.0), Trial(101, 3.3), Trial(158, 6.6), Trial(213, 0.2))


def _compute_costs(history: History, scored: slice) -> Array:
    """Run the engine over a history, and return its orders' cost at lead 1 and a day ahead."""
    forecasts = compute_engine_forecasts(history)
    leads = (1, history.spec.intervals_per_day)
    return np.array(
        [compute_mdc(history, select_lead(forecasts, lead)[ORDER], scored) for lead in leads]
    )


def _inject_fault(history: History, fault: Fault, span: slice) -> History:
    """Return a copy of a history with a fault in the intervals of `span`."""
    loads = history.loads.copy()
    temperatures = history.temperatures.copy()
    values = temperatures if fault.is_in_temperature else loads
    values[span] = fault.corrupt(values[span])
    return replace(history, loads=loads, inputs=history.inputs | {"temperature": temperatures})


def measure_trial(history: History, trial: Trial) -> list[Array]:
    """Return, for each of `FAULTS`, its cost ratios at lead 1 and a day ahead."""
    per_day = history.spec.intervals_per_day
    slot = trial.first_day % per_day  # This varies the time of day at which faults start.
    first_faulty = _LEARNING_DAYS * per_day + slot
    span = slice(first_faulty, first_faulty + int(trial.fault_days * per_day))
    first_scored = span.stop + per_day
    history = history.since(trial.first_day * per_day).until(first_scored + _SCORED_DAYS * per_day)
    scored = slice(first_scored, None)
    clean_costs = _compute_costs(history, scored)
    return [
        _compute_costs(_inject_fault(history, fault, span), scored) / clean_costs
        for fault in FAULTS.values()
    ]


def main() -> None:
    """Measure each fault in two grids, a substation with solar, and three homes."""
    data = harness.start_benchmark(__doc__).data
    histories = [chronos.read_case(data, name) for name in ("vic", "poland", "pod_net")]
    # The prior was trained on these homes, and so is off.
    homes = harness.read_homes_of_2013(data)[:3]
    histories += [change_settings(home, prior=False) for home in homes]
    # This is indexed by trial, fault and lead.
    ratios = np.array([measure_trial(history, trial) for history in histories for trial in TRIALS])
    rows = [
        [name, *means.tolist(), *maxima.tolist()]
        for name, means, maxima in zip(FAULTS, ratios.mean(axis=0), ratios.max(axis=0), strict=True)
    ]
    harness.print_table(
        f"Cost after a fault, over a clean run's, at {len(ratios)} dates",
        ("Fault", "Mean, lead 1", "A day ahead", "Worst, lead 1", "A day ahead"),
        rows,
    )


if __name__ == "__main__":
    main()
