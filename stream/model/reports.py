"""What meters' models report while they learn: daily scores, and the maintenance that they did.

A tally is a table of sums of errors and costs, and a policy is a way to choose the amount to buy.
To restate a day is to score it again after late readings or prices. A chunk is a day of readings,
at whose end the weights are updated. A snapshot is a meter's stored state.
"""

from collections import Counter
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from stream.core.compiled import Array
from stream.meters.spec import MeterSpec


class BatchForecasts(NamedTuple):
    """The forecasts that followed the published intervals of a run."""

    rows: Array  # [meter, interval, curve, lead − 1]
    statuses: Array  # [meter, interval]: a status code, or `NO_FORECAST`.


class DayScore(NamedTuple):
    """The errors of one meter over one local day.

    Attributes
    ----------
    meter : str
        The meter's id.
    spec : MeterSpec
        The meter's settings.
    day : int
        The local date, in days since 1970.
    tally : Array
        `DAY_TALLY` values of shape `[row, policy]`. See `stream.core.tallies`.
    is_final : bool
        Whether the score was produced by the day's end. Otherwise it is an early score of a day
        that is still open, or it restates a day that has ended.
    is_repeat : bool
        Whether an early score has already published the same figures.
    previous_tally : Array or None
        The tally that this score replaces, if it restates a day that has ended.
    """

    meter: str
    spec: MeterSpec
    day: int
    tally: Array
    is_final: bool = True
    is_repeat: bool = False
    previous_tally: Array | None = None


@dataclass
class ModelReport:
    """A collector to which any number of models add what they have done.

    Attributes
    ----------
    day_scores : list of DayScore
        Final and early scores, in the order in which they were produced.
    restated_scores : dict
        The newest restatement of each day that has ended, by meter and day.
    snapshots_due : set of str
        Meters whose snapshot must be stored with these results.
    snapshots_deferred : list of str
        Meters whose snapshot can wait, each listed once for every chunk that it has ended.
    drifts : Counter
        Lasting changes of level that were adopted, by group of meters.
    dropped_inputs : Counter
        Implausible covariate values that were ignored, by the covariate's name.
    chunk_seconds, refit_seconds : list of float
        How long each chunk's update, and each refit of the error quantiles, took.
    """

    day_scores: list[DayScore] = field(default_factory=list)
    restated_scores: dict[tuple[str, int], DayScore] = field(default_factory=dict)
    snapshots_due: set[str] = field(default_factory=set)
    snapshots_deferred: list[str] = field(default_factory=list)
    drifts: Counter[str] = field(default_factory=Counter)
    dropped_inputs: Counter[str] = field(default_factory=Counter)
    chunk_seconds: list[float] = field(default_factory=list)
    refit_seconds: list[float] = field(default_factory=list)

    def add_report(self, other: "ModelReport") -> None:
        """Add what other models have reported, as if they had reported it here."""
        self.day_scores += other.day_scores
        self.restated_scores |= other.restated_scores
        self.snapshots_due |= other.snapshots_due
        self.snapshots_deferred += other.snapshots_deferred
        self.drifts.update(other.drifts)
        self.dropped_inputs.update(other.dropped_inputs)
        self.chunk_seconds += other.chunk_seconds
        self.refit_seconds += other.refit_seconds

    @property
    def scores(self) -> list[DayScore]:
        """Return all scores in the order to publish them: a later one replaces an earlier one."""
        return [*self.day_scores, *self.restated_scores.values()]


LimitForm = Literal["linear", "below", "above"]


class CapacityChange(NamedTuple):
    """A change of a plant's capacity that only its readings show."""

    share: float  # The capacity now, as a share of the usual one.
    onset_index: int  # The interval in which the change was first suspected.


class LearnedLimit(NamedTuple):
    """How one of the user's inputs has been learned to limit a plant's output."""

    name: str  # The input's.
    form: LimitForm  # The output follows the input in a line, or falls below or above a threshold.
    threshold: float  # For a line, the value at which the whole plant runs.
    factors: Array  # What the limit multiplies the output by, in each interval asked for.
