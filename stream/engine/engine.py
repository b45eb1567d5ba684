"""The engine: readings go in; forecasts, scores and changed state come out.

It never reads the wall clock, and how the readings are cut into batches changes no result.
"""

import numpy as np

from stream.basics.compiled import Array
from stream.basics.errors import RejectedError, SettingsError
from stream.engine import gate
from stream.engine.admission import HOLD_DAYS, first_interval, is_plain, phase_of, pieces
from stream.engine.meter import NOTHING_HELD, Meter
from stream.engine.reference import ReferenceData
from stream.engine.revisions import revise
from stream.engine.runs import run_for
from stream.messages.changes import Change, EarlyScore, Hold
from stream.messages.outbox import Forecasts, Outbox, Retraction
from stream.meters.fleet import Fleet, Hints
from stream.meters.series import Series
from stream.meters.spec import MeterSpec
from stream.pipeline.upkeep import layout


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
        for name in ("n", "over", "cost"):
            meter.ledger[name] += meter.state.lifetime[name]
        self.meters[meter.name] = meter

    def change(self, meter: Meter, change: Change) -> None:
        """Apply a change, and journal it."""
        meter.change(change, self.outbox)

    def take(self, series: Series, station: str | None = None) -> None:
        """Learn readings. Raise `RejectedError` if they are refused; nothing has then changed."""
        meter = self.meters.get(series.meter) or self._create(series)
        first = first_interval(meter, series)
        if first != meter.last + 1 and not meter.confirmed:
            meter = self._reconsider(meter, series, first)
        station = meter.spec.station or station or meter.name
        if first == meter.last + 1 and not meter.held.first and is_plain(meter, series):
            self._learn(meter, series, first, station, True)  # The common case, spared the checks.
            return
        if first <= meter.last:
            series = revise(meter, series, first, self.outbox)
        parts = list(pieces(meter, series))
        for piece in parts:
            self._take_new(meter, piece, station, series.separate or piece is parts[-1])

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
        meter = Meter(series.meter, spec, phase_of(spec, series.start))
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
        window = meter.state.window["value"]
        indices = np.arange(max(since, meter.last - len(window) + 1), meter.last + 1)
        self._retract(meter, int(indices[0]), window[indices % len(window)])
        if meter.held.first:
            self._retract(meter, meter.held.first, meter.held.values)
        del self.meters[meter.name]
        return self._create(series._replace(hints=Hints.of(meter.spec)))

    def _retract(self, meter: Meter, first: int, values: Array) -> None:
        error = RejectedError(
            "too_far_ahead", "the meter's next reading was days earlier than this"
        )
        start = meter.calendar.start_of(first)
        self.outbox.retractions.append(Retraction(meter.name, start, values, error))

    def _take_new(self, meter: Meter, piece: Series, station: str, publish: bool) -> None:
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
            self._settle(meter, piece, first, station)
            if first <= meter.last:
                for rest in pieces(meter, revise(meter, piece, first, self.outbox)):
                    self._take_new(meter, rest, station, publish)
                return
        alone = not piece.separate or len(piece.values) == 1
        if alone and meter.last >= 0 and first - meter.last > near:
            self.change(meter, Hold(first, piece.values, piece.temperatures))
            self.outbox.outcomes["held"] += 1
            run = run_for(meter, piece, first, self.reference, station, publish)
            self._publish(meter, run.published_from, piece, meter.clone().learn(run, Outbox()))
        else:
            self._learn(meter, piece, first, station, publish)

    def _settle(self, meter: Meter, piece: Series, first: int, station: str) -> None:
        """Learn the held readings if the next one bears them out. Otherwise reject them."""
        held, near = meter.held, HOLD_DAYS * meter.spec.per_day
        self.change(meter, NOTHING_HELD)
        if first < held.first - near or first - meter.last <= near:
            self._retract(meter, held.first, held.values)
            return
        if meter.spec.gate is not None:
            self.close_gates(meter, min(piece.start, meter.calendar.start_of(held.first + near)))
        start = meter.calendar.start_of(held.first)
        series = Series(meter.name, start, held.values, held.temperatures, piece.hints, False)
        self.change(meter, run_for(meter, series, held.first, self.reference, station, True))
        self.outbox.outcomes["learned"] += int(np.count_nonzero(~np.isnan(held.values)))

    def _learn(self, meter: Meter, piece: Series, first: int, station: str, publish: bool) -> None:
        if meter.spec.gate is not None and meter.last >= 0:
            self.close_gates(meter, piece.start + meter.calendar.step - 1)
        run, outbox = run_for(meter, piece, first, self.reference, station, publish), self.outbox
        rows, count = meter.learn(run, outbox), len(piece.values)
        if count > 1:
            count = int(np.count_nonzero(~np.isnan(piece.values)))
            meter.confirmed |= piece.separate
        if meter.spec.gate is not None and meter.scheduled_day is None:
            meter.scheduled_day = gate.first_day_closed(meter.spec, meter.newest, self.clock)
        outbox.journal.append((meter.name, run))
        outbox.outcomes["learned"] += count
        self._publish(meter, run.published_from, piece, rows)

    def _publish(self, meter: Meter, first: int, piece: Series, rows: Array) -> None:
        issued = meter.calendar.start_of(first + 1)
        if issued <= piece.start + len(piece.values) * meter.calendar.step:
            readings = piece.values[-len(rows) :]
            forecasts = Forecasts(meter.name, meter.spec, issued, readings, rows, meter.status)
            self.outbox.forecasts.append(forecasts)
