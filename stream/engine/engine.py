"""The engine: readings go in; forecasts, scores and changed state come out.

It never reads the wall clock, and how the readings are cut into batches changes no result.
"""

from collections.abc import Callable

import numpy as np

from stream.basics.compiled import Array
from stream.basics.errors import RejectedError, SettingsError
from stream.engine import gate
from stream.engine.admission import (
    HOLD_DAYS,
    clock_has_come_back,
    first_interval,
    is_plain,
    phase_of,
    pieces,
)
from stream.engine.meter import NO_PARTS, NOTHING_HELD, Meter
from stream.engine.reference import ReferenceData
from stream.engine.regridding import own_minutes, regridded
from stream.engine.revisions import retract, retract_since, revise
from stream.engine.runs import first_new_drivers, run_for
from stream.messages.changes import Change, EarlyScore, Hold, NewDriver, NewPrices
from stream.messages.outbox import Forecasts, Outbox
from stream.meters.fleet import Fleet, Hints
from stream.meters.series import Series
from stream.meters.spec import MeterSpec
from stream.pipeline.upkeep import layout
from stream.pipeline.upkeep.layout import Layout


class Engine:
    """The meters of one partition, or of one replay."""

    def __init__(self, fleet: Fleet, reference: ReferenceData) -> None:
        self.fleet, self.reference = fleet, reference
        self.meters: dict[str, Meter] = {}
        self.set_aside: dict[str, str] = {}  # Meters whose stored state cannot be used, and why.
        self.ledgers: dict[MeterSpec, Array] = {}  # The tallies of all meters with one spec.
        self.room = fleet.max_meters
        self.clock: int | None = None  # The latest tick.
        self.outbox = Outbox()

    def drain(self) -> Outbox:
        """Hand over all that has happened since the last call."""
        outbox, self.outbox = self.outbox, Outbox()
        return outbox

    def adopt(self, meter: Meter) -> None:
        """Take in a meter, with what it has cost so far."""
        if meter.spec not in self.ledgers:
            self.ledgers[meter.spec] = layout.new_ledger(meter.spec)
        meter.ledger = self.ledgers[meter.spec]
        lifetime = meter.accounts.lifetime
        for name in ("n", "over", "cost"):
            meter.ledger[name] += lifetime[name]
        self.meters[meter.name] = meter

    def change(self, meter: Meter, change: Change) -> None:
        """Apply a change, and journal it."""
        meter.change(change, self.outbox)

    def take(self, series: Series, station: str | None = None) -> None:
        """Learn readings. Raise `RejectedError` if they are refused; nothing has then changed.

        `station` serves a meter that has none of its own.
        """
        meter = self.meters.get(series.meter) or self._create(series)
        meter.lent_station = station
        spec, (unit, interval, _) = meter.spec, series.hints
        follows_on = series.start == meter.newest and not (meter.held.first or meter.parts.minutes)
        fits = unit in (None, spec.unit) and interval in (None, spec.interval)
        if follows_on and fits and is_plain(meter, series):  # The common case, spared the checks.
            self._with_drivers(meter, series, True, self._learn)
        elif meter.last >= 0 and (minutes := own_minutes(meter, series)):
            for whole in regridded(meter, series, minutes, self.outbox):
                self._take_whole(meter, whole)
        else:
            self._take_whole(meter, series)
            if meter.parts.minutes and interval:
                self.change(meter, NO_PARTS)

    def _take_whole(self, meter: Meter, series: Series) -> None:
        first = first_interval(meter, series)
        if first != meter.last + 1 and not meter.confirmed:
            meter = self._reconsider(meter, series, first)
        if clock_has_come_back(meter, first) and not np.isnan(series.values[0]):
            self._go_back(meter, first)
        elif first <= meter.last:
            series = revise(meter, series, first, self.outbox)
        parts = list(pieces(meter, series))
        for piece in parts:
            self._with_drivers(meter, piece, series.separate or piece is parts[-1], self._take_new)

    def _with_drivers(
        self,
        meter: Meter,
        piece: Series,
        publish: bool,
        take: Callable[[Meter, Series, bool], None],
    ) -> None:
        """Let the meter gain each new input at the very reading that first knows of it."""
        while piece.observed or self.reference.stations:
            at, names = first_new_drivers(meter, piece, self.reference, meter.station)
            if not names:
                break
            for before in pieces(meter, piece.cut(0, at, meter.calendar.step)):
                take(meter, before, piece.separate)
            for name in names:
                self.change(meter, NewDriver(name))
            piece = piece.cut(at, len(piece.values), meter.calendar.step)
        take(meter, piece, publish)

    def newest_forecast(self, meter: Meter) -> Array:
        """`[curve, lead]`, worked out again at the prices that its time knew."""
        spec, now = meter.spec, meter.newest
        quoted = self.reference.market.quoted(spec, now - meter.calendar.step, spec.leads + 1, now)
        return meter.look_ahead(spec.leads, quoted)

    def restate(self, meter: Meter) -> None:
        """Score a meter's last days again, where their prices have come or changed since."""
        priced, first = meter.accounts.priced, meter.last + 1 - len(meter.accounts.priced)
        if not len(priced):
            return
        indices = np.arange(first, meter.last + 1)
        scored = priced[indices % len(priced)]
        old = np.column_stack([scored["over_price"], scored["under_price"]])
        new = self.reference.market.applied(meter.spec, meter.calendar.start_of(first), len(priced))
        new = np.where(np.isnan(new), old, new)
        if (changed := (scored["index"] == indices) & (new != old).any(axis=1)).any():
            self.change(meter, NewPrices(indices[changed], new[changed]))

    def spec_for(self, series: Series) -> MeterSpec:
        """The settings that a new meter would get."""
        try:
            return self.fleet.spec_for(series.meter, series.hints)
        except SettingsError as error:
            raise RejectedError("mismatch", str(error)) from None

    def close_gates(self, meter: Meter, until: int) -> None:
        """Issue each of a meter's schedules that is due by the second `until`."""
        for day in gate.days_due(meter, until, self.fleet.max_gap_days):
            schedule, issued_schedule = gate.draw_up(meter, day, self.reference)
            self.change(meter, issued_schedule)
            self.outbox.schedules.append(schedule)

    def score_early(self, meter: Meter, until: int) -> None:
        """Publish the score of a day that ended by the second `until` without its last reading."""
        if meter.scored_through != meter.last and meter.day_is_open(until):
            self.change(meter, EarlyScore(meter.last))

    def _create(self, series: Series) -> Meter:
        if reason := self.set_aside.get(series.meter):
            raise RejectedError("set_aside", reason)
        if len(self.meters) >= self.room:
            limit = self.fleet.max_meters
            raise RejectedError(
                "too_many", f"more than {limit} meters; add workers or raise max_meters"
            )
        spec = self.spec_for(series)
        meter = Meter(series.meter, Layout(spec), phase_of(spec, series.start))
        first_interval(meter, series)
        if not len(seen := series.values[~np.isnan(series.values)]):
            raise RejectedError("invalid", "every value is null")
        layout.begin(meter.state, spec, meter.name, float(seen[0]))
        self.adopt(meter)
        return meter

    def _reconsider(self, meter: Meter, series: Series, first: int) -> Meter:
        """Start again if a meter's only message so far turns out to have been stamped far ahead."""
        since = int(meter.state.head[0]["first"])
        if meter.last < 0 or first + len(series.values) >= since - HOLD_DAYS * meter.spec.per_day:
            return meter
        if np.isnan(series.values).all():
            return meter
        retract_since(meter, since, self.outbox)
        del self.meters[meter.name]
        return self._create(series._replace(hints=Hints.of(meter.spec)))

    def _go_back(self, meter: Meter, first: int) -> None:
        """Undo a jump ahead. The window starts afresh, and all that was learned is kept."""
        assert meter.jump
        retract_since(meter, meter.jump[1], self.outbox)
        meter.held, meter.jump, meter.scheduled_day = NOTHING_HELD, None, None
        meter.restart(first, self.outbox)

    def _take_new(self, meter: Meter, piece: Series, publish: bool) -> None:
        first, per_day = meter.calendar.index_at(piece.start), meter.spec.per_day
        held, near = meter.held, HOLD_DAYS * per_day
        if held.first == first and np.array_equal(held.values, piece.values, equal_nan=True):
            self.outbox.outcomes["repeated"] += len(piece.values)
            return
        latest = held.first + len(held.values) - 1 if held.first else meter.last
        if (meter.confirmed or held.first) and first - latest > self.fleet.max_gap_days * per_day:
            raise RejectedError(
                "too_far_ahead",
                f"more than {self.fleet.max_gap_days} days after the meter's newest reading; if"
                " the time is right, raise max_gap_days",
            )
        if held.first:
            self._settle(meter, piece, first)
            if first <= meter.last:
                for rest in pieces(meter, revise(meter, piece, first, self.outbox)):
                    self._take_new(meter, rest, publish)
                return
        alone = not piece.separate or len(piece.values) == 1
        if alone and meter.last >= 0 and first - meter.last > near:
            self.change(meter, Hold(first, piece.values, piece.observed, piece.estimated))
            self.outbox.outcomes["held"] += 1
            run = run_for(meter, piece, first, self.reference, meter.station, publish)
            self._publish(meter, run.published_from, piece, *meter.clone().learn(run, Outbox()))
        else:
            self._learn(meter, piece, publish)

    def _settle(self, meter: Meter, piece: Series, first: int) -> None:
        """Learn the held readings if the next one bears them out. Otherwise reject them."""
        held, near = meter.held, HOLD_DAYS * meter.spec.per_day
        self.change(meter, NOTHING_HELD)
        if first < held.first - near or first - meter.last <= near:
            retract(meter, held.first, held.values, self.outbox)
            return
        if meter.spec.gate is not None:
            self.close_gates(meter, min(piece.start, meter.calendar.start_of(held.first + near)))
        start = meter.calendar.start_of(held.first)
        series = Series(
            meter.name, start, held.values, held.observed, piece.hints, False, held.estimated
        )
        self._run(meter, series, held.first, True)

    def _learn(self, meter: Meter, piece: Series, publish: bool) -> None:
        gated = meter.spec.gate is not None
        if gated and meter.last >= 0:
            self.close_gates(meter, piece.start + meter.calendar.step - 1)
        first, rows, statuses = self._run(
            meter, piece, meter.calendar.index_at(piece.start), publish
        )
        if gated and meter.scheduled_day is None:
            meter.scheduled_day = gate.first_day_closed(meter.spec, meter.newest, self.clock)
        if meter.spec.publish_every or gated:  # A replay sets a schedule against these readings.
            self._publish(meter, first, piece, rows, statuses)

    def _run(
        self, meter: Meter, piece: Series, first: int, publish: bool
    ) -> tuple[int, Array, Array]:
        """Learn and journal. Returns the first interval published from, and the forecasts."""
        outbox, count = self.outbox, len(piece.values)
        if meter.last >= 0 and first - meter.last > HOLD_DAYS * meter.spec.per_day:
            meter.jump = meter.last, first  # A chunk ends in the gap, so a snapshot will have this.
        run = run_for(meter, piece, first, self.reference, meter.station, publish)
        rows, statuses = meter.learn(run, outbox)
        if count > 1:
            count = int(np.count_nonzero(~np.isnan(piece.values)))
            meter.confirmed |= piece.separate
        outbox.journal.append((meter.name, run))
        outbox.outcomes["learned"] += count
        return run.published_from, rows, statuses

    def _publish(
        self, meter: Meter, first: int, piece: Series, rows: Array, statuses: Array
    ) -> None:
        issued = meter.calendar.start_of(first + 1)
        if issued <= piece.start + len(piece.values) * meter.calendar.step:
            readings = piece.values[-len(rows) :]
            self.outbox.forecasts.append(
                Forecasts(meter.name, meter.spec, issued, readings, rows, statuses)
            )
