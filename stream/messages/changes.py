"""Every way in which a meter's state can change.

The engine makes each change through one of these values and appends it to the *journal*, its log of
changes. Replaying the journal on top of a *snapshot*, which is one meter's whole stored state,
rebuilds the meter exactly. `stream.storage.journal` defines their stored form.

An *interval index* numbers a meter's intervals from 1970 on, and `Meter.calendar` converts it to a
time. A meter's *window* is its last 28 days of readings. Its *profile* is its mean load by type of
day and time of day. The *order* is the amount to buy for an interval, a *schedule* is the order for
each interval of one delivery day, or of a part of it, and its *gate* is the time by which the
schedule must be placed. Loads are in the meter's unit, and days are local dates counted from 1970.
A *tick* is a message that tells the engine the time. A *score* sums up one meter's forecast errors
over one day. An *override* is a trader's change to some intervals of a schedule. An *event* is an
announced shutdown or demand response, whose readings are not learned.
"""

from collections.abc import Mapping
from typing import NamedTuple

from stream.core.compiled import Array
from stream.core.forecast_codes import ORDER
from stream.messages.findings import Finding
from stream.meters.closures import ScheduleKey
from stream.meters.gates import DAY_AHEAD
from stream.meters.series import ALL_ACTUAL, NO_COVARIATES
from stream.meters.spec import MeterSpec
from stream.model.runs import ReadingRun, Revision


class Overwrite(NamedTuple):
    """Readings that replace others in the window, and are neither learned nor scored.

    The journals of state formats 1 and 2 hold their revisions in this form.

    Attributes
    ----------
    first_index : int
        The index of the first interval.
    values : Array
        The new reading of each interval. NaN leaves an interval as it is.
    quality : int
        One code of `stream.core.quality`, such as `ACTUAL` or `ESTIMATED`, for all the readings.
    """

    first_index: int
    values: Array
    quality: int


class HeldReadings(NamedTuple):
    """Readings stamped far ahead, held until a later reading or tick shows if their time is right.

    The change replaces whatever readings the meter held before.

    Attributes
    ----------
    first_index : int
        The index of the first interval, or 0 if nothing is held.
    values : Array
        The reading of each interval, with NaN for a gap.
    covariates : mapping of str to Array
        The observed weather and the user's own inputs, by name, with a value for each interval.
    quality : Array
        Each reading's code of `stream.core.quality`, such as `ACTUAL` or `ESTIMATED`. The array is
        empty if all the readings are actual.
    received_epoch_s : int
        When the readings arrived, or 0 if their message did not say.
    """

    first_index: int
    values: Array
    covariates: Mapping[str, Array] = NO_COVARIATES
    quality: Array = ALL_ACTUAL
    received_epoch_s: int = 0


class SubIntervalReadings(NamedTuple):
    """Readings of shorter intervals than the meter's, held until they make up a whole one.

    The change replaces whatever such readings the meter held before.

    Attributes
    ----------
    minutes : int
        The length of the shorter intervals, or 0 while the meter still reports whole intervals. A
        reading held at 0 is a *stray*: it starts inside one of the meter's intervals, and may be
        the first sign of a shorter interval.
    starts : tuple of int
        The start of each held reading, in epoch seconds.
    values : tuple of float
        The value of each held reading.
    """

    minutes: int
    starts: tuple[int, ...] = ()
    values: tuple[float, ...] = ()


class Restatement(NamedTuple):
    """A correction of a portfolio's history, made when members join or leave.

    The history is shifted as if the new set of members had always applied. The model then does not
    mistake the step in the portfolio's load for a change in demand.

    Attributes
    ----------
    first_index : int
        The index of the first interval in both arrays.
    loads : Array
        The joining members' load minus the leaving members' load, in each interval. It is
        added to the portfolio's past readings.
    profile_loads : Array
        The joining members' profiles minus the leaving members' profiles, in each interval. It
        is added to the portfolio's profile, and to every other load that the model expected.
    """

    first_index: int
    loads: Array
    profile_loads: Array


class Exclusion(NamedTuple):
    """The unlearning of readings that were learned before the event that covers them was known."""

    indices: Array  # The readings' interval indices, in rising order.


class EarlyScore(NamedTuple):
    """The publication of a day's score before the day has been read to its end."""

    through_index: int  # The index of the meter's newest interval at publication.


class NewCovariate(NamedTuple):
    """The addition of a covariate, which is an input known ahead such as wind, to a model."""

    name: str


class Repricing(NamedTuple):
    """Late or revised prices of intervals that have been scored, which are then scored again.

    Attributes
    ----------
    indices : Array
        The interval index of each row of `prices`. The intervals need not be consecutive.
    prices : Array
        `[interval, 2]`: the cost of each MWh ordered too much, and of each MWh ordered too little.
    """

    indices: Array
    prices: Array


class ChallengerSchedule(NamedTuple):
    """A schedule that a challenger keeps in order to score it, and that is never published."""

    first_index: int
    curves: Array  # [curve, interval], with the expected load and the order.


ChallengersOwnChange = ReadingRun | NewCovariate | ChallengerSchedule


class ChallengerChange(NamedTuple):
    """A change to a meter's challenger that does not follow from a change to the meter itself.

    A *challenger* is a second model of the meter, under other settings. It may use other inputs, so
    it has runs of its own.
    """

    change: ChallengersOwnChange


class NewSettings(NamedTuple):
    """A change of a meter's settings, under which the meter keeps what it has learned."""

    spec: MeterSpec
    closed: tuple[ScheduleKey, ...]  # The last closure that has closed, of each of its gates.


class IssuedSchedule(NamedTuple):
    """One version of a gate's schedule. An interval is scored at the last gate that bought it.

    Attributes
    ----------
    day : int
        The delivery day.
    first_index : int
        The index of the first interval.
    curves : Array
        `[curve, interval]`: the expected load, the order and the quantiles, in the rows that
        `stream.core.forecast_codes` names.
    issued_epoch_s : int
        The time as of which the schedule was made.
    newest_reading_end_epoch_s : int
        The end of the newest reading that the schedule used.
    status : str
        "late", "stale", or one of `stream.core.forecast_codes.STATUSES`. It is never "ok" if one of
        `checks` is a warning.
    version : int
        1 for the day's first schedule, and one more for each later one, whatever its gate.
    unadjusted : Array or None
        The order as the model gave it, if overrides or a portfolio's members have changed the order
        in `curves`. Otherwise None.
    checks : tuple of Finding
        What the checks have found, with the warnings first.
    gate_name, product_epoch_s
        The gate and, if it is rolling, the start of the product.
    """

    day: int
    first_index: int
    curves: Array
    issued_epoch_s: int = 0
    newest_reading_end_epoch_s: int = 0
    status: str = "ok"
    version: int = 1
    unadjusted: Array | None = None
    checks: tuple[Finding, ...] = ()
    gate_name: str = DAY_AHEAD
    product_epoch_s: int = 0

    @property
    def key(self) -> ScheduleKey:
        """Return what identifies the schedule among those of its meter."""
        return ScheduleKey(self.gate_name, self.day, self.product_epoch_s)

    def overlaps(self, other: "IssuedSchedule") -> bool:
        """Return whether another schedule of the same meter has any of this one's intervals."""
        offset = other.first_index - self.first_index
        return bool(-other.curves.shape[1] < offset < self.curves.shape[1])

    @property
    def order_before_overrides(self) -> Array:
        """Return the order as the model gave it."""
        return self.curves[ORDER] if self.unadjusted is None else self.unadjusted


class GateClosed(NamedTuple):
    """Set the last closure of one gate that has closed. An earlier one reopens those after it.

    The change also drops the meter's schedules for the days that all its gates have left behind.

    Attributes
    ----------
    key : ScheduleKey
        The gate, and its last closure that is closed from now on.
    reading_age_s : int or None
        How old the meter's newest reading was at the gate. None if no new reading had come since
        the previous gate, or if the change reopens gates.
    """

    key: ScheduleKey
    reading_age_s: int | None = None


MeterChange = (
    ReadingRun
    | Revision
    | Overwrite
    | HeldReadings
    | SubIntervalReadings
    | Restatement
    | Exclusion
    | EarlyScore
    | NewCovariate
    | Repricing
    | ChallengerSchedule
    | ChallengerChange
)
GateChange = IssuedSchedule | GateClosed
Change = MeterChange | GateChange | NewSettings
