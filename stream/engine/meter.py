"""One meter: its state, and how each kind of change is applied to it."""

import copy
from time import perf_counter
from typing import Any, cast

import numpy as np

from stream.basics import zones
from stream.basics.compiled import Array
from stream.messages.changes import (
    Change,
    EarlyScore,
    Hold,
    IssuedSchedule,
    NewDriver,
    NewPrices,
    NewSettings,
    Parts,
    Revision,
    Shift,
)
from stream.messages.outbox import DayScore, Outbox
from stream.meters.calendar import CalendarRows, calendar_for
from stream.pipeline.arrays.presets import PRESETS
from stream.pipeline.arrays.state import HEAD, POLICIES, STATUSES
from stream.pipeline.stages import step
from stream.pipeline.stages.peaks import learn_peaks
from stream.pipeline.stages.step import Run
from stream.pipeline.upkeep import layout
from stream.pipeline.upkeep.changes import SETTLED_DAYS
from stream.pipeline.upkeep.chunk import learn_chunk
from stream.pipeline.upkeep.layout import Arrays, Layout
from stream.pipeline.upkeep.prices import reprice
from stream.pipeline.upkeep.rebase import shift_level
from stream.pipeline.upkeep.refit import refit_is_due, refit_margins
from stream.pipeline.upkeep.regimes import Regimes
from stream.pipeline.upkeep.resize import carried_over
from stream.pipeline.upkeep.survey import survey

NOTHING_HELD, NO_PARTS = Hold(0, np.zeros(0)), Parts(0)
_NO_QUOTES = np.zeros((0, 2), np.float32)
_KEPT_AFTER_RESHAPING = 0.1
# The head starts the state. A scrape reads every meter's status, and a field is 20 times as slow.
_STATUS_BYTE = cast(Any, HEAD.fields)["status"][1]
_NO_LEDGER: Array = np.zeros(0)


class Meter:
    """The pipeline's arrays, with the little that is kept beside them."""

    def __init__(self, name: str, sizes: Layout, phase: int, arrays: Arrays | None = None) -> None:
        self.name, self.layout, self.spec = name, sizes, sizes.spec
        self.calendar, self.shape = calendar_for(self.spec, phase), layout.shape_of(self.spec)
        self.state, self.accounts, self.statistics = arrays or layout.allocate(sizes)
        self.ledger = _NO_LEDGER  # Its group's tally, once an engine has taken it in.
        self.last = -(2**40)  # The newest interval, mirrored from the state for speed.
        self.chunk_end = 0  # The epoch second at which its weights next change.
        self.held, self.parts = NOTHING_HELD, NO_PARTS
        self.confirmed = False  # Whether a second reading has borne out the time of the first.
        self.jump: tuple[int, int] | None = None  # The intervals on either side of a gap of days.
        self.scheduled_day: int | None = None  # The last local day whose gate has closed.
        self.scored_through = 0  # The newest interval when an open day's score was last published.
        self.lent_station: str | None = None  # A portfolio's, from its members.

    @property
    def arrays(self) -> Arrays:
        """All that it keeps."""
        return Arrays(self.state, self.accounts, self.statistics)

    @property
    def calendar_rows(self) -> CalendarRows:
        """The calendar around the newest interval."""
        return self.calendar.around(self.last)

    @property
    def newest(self) -> int:
        """The epoch second at which the newest interval ends."""
        return self.calendar.start_of(self.last + 1)

    @property
    def station(self) -> str:
        """Whose weather it uses."""
        return self.spec.station or self.lent_station or self.name

    @property
    def status(self) -> str:
        """That of its newest forecast."""
        return STATUSES[self.state.buffer.item(_STATUS_BYTE)]

    @property
    def size_bytes(self) -> int:
        """The size of its arrays, which bounds that of its snapshot."""
        return layout.size_bytes(self.layout)

    def refresh(self) -> None:
        """Bring the mirrored values up to date with the arrays."""
        head, per_day = self.state.head[0], self.spec.per_day
        self.last = int(head["last"])
        to_go = per_day - (self.last + int(head["stagger"])) % per_day
        self.chunk_end = self.calendar.start_of(self.last + to_go + 1)

    def day_is_open(self, second: int) -> bool:
        """Whether there are scores of a local day before that of an epoch second."""
        day = (second + zones.offset_at(self.spec.timezone, second)) // zones.DAY
        return bool(self.state.head[0]["day"] < day and self.accounts.today["n"].any())

    def mdc(self, lead: int, policy: str = "order") -> float | None:
        """The mean daily cost over the meter's life. None if nothing has been scored."""
        count, _, cost = self.accounts.lifetime.item(lead, POLICIES.index(policy))
        return float(cost * self.spec.per_day / count) if count else None

    def look_ahead(self, leads: int, quoted: Array = _NO_QUOTES) -> Array:
        """The forecast from the newest interval. Row `lead` of `quoted` has that lead's prices."""
        out = np.empty((len(self.spec.curves), leads), np.float32)
        quoted = np.ascontiguousarray(quoted, np.float32)
        step.look_ahead(self.state, self.shape, self.calendar_rows, quoted, out)
        return out

    def glimpse(self) -> "Meter":
        """A copy to look at, which later readings do not change."""
        other = copy.copy(self)
        other.state, other.accounts = self.state.copy(), self.accounts.copy()
        other.refresh()
        return other

    def clone(self) -> "Meter":
        """A copy to try things on, which counts in no group."""
        other = self.glimpse()
        other.statistics = self.statistics.copy()
        other.ledger = layout.new_ledger(self.spec)
        return other

    def change(self, change: Change, outbox: Outbox) -> None:
        """Make a change, and journal it."""
        self.apply(change, outbox)
        outbox.journal.append((self.name, change))

    def apply(self, change: Change, outbox: Outbox) -> None:
        """Make one change."""
        match change:
            case Run():
                self.learn(change, outbox)
            case Revision(first, values, estimated):
                self._regimes().revise(first, values, estimated)
                self.jump = None  # The gap is being filled, so it was real.
            case Hold():
                self.held = change
            case Parts():
                self.parts = change
            case IssuedSchedule(day, first, expected, order):
                indices, ring = first + np.arange(len(order)), self.accounts.scheduled
                for field, values in (("index", indices), ("expected", expected), ("order", order)):
                    ring[field][indices % len(ring)] = values
                self.scheduled_day = day
            case NewSettings(spec, scheduled_day):
                self.resize(self.layout._replace(spec=spec))
                self.ledger, self.scheduled_day = layout.new_ledger(spec), scheduled_day
            case NewDriver(name):
                self.resize(self.layout._replace(drivers=(*self.layout.drivers, name)))
            case NewPrices(indices, prices):
                self._reprice(indices, prices, outbox)
            case EarlyScore(through):
                self.scored_through = through
                self._score_open_day(outbox)
            case Shift(offsets):
                shift_level(self.state, self.calendar_rows, offsets)

    def resize(self, sizes: Layout) -> None:
        """Go on under other settings or with more inputs, with all that was learned."""
        before, self.layout, self.spec = self.layout, sizes, sizes.spec
        self.calendar = calendar_for(self.spec, self.calendar.phase)
        if layout.shapes(before) != layout.shapes(sizes):
            around = self.calendar.around(int(self.state.head[0]["last"]))
            self.state, self.accounts, self.statistics = carried_over(
                self.arrays, before, sizes, around
            )
        self.shape = layout.shape_of(self.spec)

    def learn(self, run: Run, outbox: Outbox) -> tuple[Array, Array]:
        """Take a run through the pipeline. Returns its forecasts, and their statuses.

        A run that does not follow on from the newest interval starts the window afresh.
        """
        end = run.first + len(run.values)
        self.confirmed = self.last >= 0
        if run.first != self.last + 1:
            self.restart(run.first + layout.lead_in(self.spec), outbox)
        if len(run.prices) and not self.layout.keeps_errors:
            self.resize(self.layout._replace(keeps_errors=True))
        rows = max(end - run.published_from, 1)
        out = np.empty((rows, len(self.spec.curves), self.spec.leads), np.float32)
        statuses = np.empty(rows, np.int8)
        while stop := step.advance(
            self.state,
            self.accounts,
            self.shape,
            self.calendar.around(self.last),
            run,
            self.ledger,
            out,
            statuses,
        ):
            self.last = int(self.state.head[0]["last"])
            if stop == step.DAY_ENDED:
                self._end_day(outbox)
            elif stop == step.CHUNK_ENDED:
                self._end_chunk(outbox)
            elif stop == step.WENT_FLAT:
                self._regimes().set_flat_aside()
            elif stop == step.RETURNED:
                self._regimes().take_back()
            else:
                self._regimes().follow_any_change(long_too=False)
        self.last = end - 1
        return out, statuses

    def _regimes(self) -> Regimes:
        return Regimes(self.state, self.shape, self.calendar_rows)

    def restart(self, first: int, outbox: Outbox) -> None:
        """Start the window afresh, for a reading at an interval."""
        if self.last >= 0:
            self._end_chunk(outbox)
            self._end_day(outbox)
        calendar = self.calendar.around(first)
        layout.restart(
            self.arrays, self.spec, first, int(calendar.rows["day"][first - calendar.first])
        )
        self.refresh()
        outbox.rewritten.add(self.name)

    def _reprice(self, indices: Array, prices: Array, outbox: Outbox) -> None:
        accounts, today = self.accounts, int(self.state.head[0]["day"])
        for day in reprice(accounts, self.ledger, today, self.spec.mwh, indices, prices):
            tally = accounts.past_days[day % len(accounts.past_days)].copy()
            outbox.scores.append(DayScore(self.name, self.spec, day, tally, final=False))
        if self.scored_through == self.last and accounts.today["n"].any():
            self._score_open_day(outbox)

    def _score_open_day(self, outbox: Outbox) -> None:
        day, tally = int(self.state.head[0]["day"]), self.accounts.today.copy()
        outbox.scores.append(DayScore(self.name, self.spec, day, tally, final=False))

    def _end_day(self, outbox: Outbox) -> None:
        head, today, past_days = self.state.head[0], self.accounts.today, self.accounts.past_days
        day, raw = (
            int(head["day"]),
            today.view(np.uint8),
        )  # Bytes are many times faster than fields.
        if len(past_days):
            past_days[day % len(past_days)] = today
        if np.count_nonzero(raw):
            tally, repeat = raw.copy().view(today.dtype), self._nothing_since(self.scored_through)
            outbox.scores.append(DayScore(self.name, self.spec, day, tally, repeat=repeat))
            raw.fill(0)
        head["day"] = day + 1

    def _nothing_since(self, index: int) -> bool:
        if not 0 <= self.last - index <= 2 * self.spec.per_day:
            return False
        later = np.arange(index + 1, self.last + 1) % len(self.state.window)
        return bool(np.isnan(self.state.window["value"][later]).all())

    def _end_chunk(self, outbox: Outbox) -> None:
        started, preset, state = perf_counter(), PRESETS[self.spec.preset], self.state
        is_reshaped = bool(state.head[0]["regime_from"] and np.ptp(state.offsets))
        is_ordinary, adopted = self._regimes().end_day()
        if adopted:
            outbox.drifts[self.spec.group] += 1
            if is_reshaped:  # Unlike a new level, a new shape changes what the lags mean.
                for packed in self.statistics.named().values():
                    packed *= _KEPT_AFTER_RESHAPING
                state.head["chunks"] = state.head["chunks"].clip(max=SETTLED_DAYS)  # Learn quickly.
        if odd := int(state.head[0]["odd_weather"]):
            outbox.dropped["temperature"] += odd
            state.head[0]["odd_weather"] = 0
        learned = is_ordinary and learn_chunk(state, self.statistics, self.shape, preset)
        survey(state, self.spec.per_day)
        learn_peaks(state, self.calendar_rows)
        outbox.chunk_seconds.append(perf_counter() - started)
        if learned and refit_is_due(state, self.shape):
            started = perf_counter()
            refit_margins(state, self.shape, preset, self.calendar_rows)
            outbox.refit_seconds.append(perf_counter() - started)
        self.refresh()
        outbox.rewritten.add(self.name)
