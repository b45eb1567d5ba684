"""One meter: its state, and how each kind of change is applied to it."""

import copy
from time import perf_counter

import numpy as np

from stream.basics import zones
from stream.basics.compiled import Array
from stream.engine.reference import NOTHING
from stream.messages.changes import Change, EarlyScore, Hold, IssuedSchedule, NewSettings, Revision
from stream.messages.outbox import DayScore, Outbox
from stream.meters.calendar import CalendarRows, calendar_for
from stream.meters.series import NO_VALUES
from stream.meters.spec import MeterSpec
from stream.pipeline.arrays.presets import PRESETS
from stream.pipeline.arrays.state import POLICIES, State, Statistics
from stream.pipeline.stages import step
from stream.pipeline.stages.forecast import look_ahead
from stream.pipeline.stages.step import Run
from stream.pipeline.upkeep import layout
from stream.pipeline.upkeep.chunk import learn_chunk, survey_window
from stream.pipeline.upkeep.drift import DRIFTED, STEADY, follow_drift
from stream.pipeline.upkeep.rebase import shift_level
from stream.pipeline.upkeep.refit import refit_is_due, refit_margins
from stream.pipeline.upkeep.resize import carry_over

WARM_DAYS = 7
NOTHING_HELD = Hold(0, np.zeros(0), NO_VALUES)


class Meter:
    """The pipeline's arrays, with the little that is kept beside them."""

    def __init__(self, name: str, spec: MeterSpec, phase: int) -> None:
        self.name, self.spec = name, spec
        self.calendar, self.shape = calendar_for(spec, phase), layout.shape_of(spec)
        self.state, self.statistics = layout.allocate(spec)
        self.ledger: Array = NO_VALUES  # Its group's tally, once an engine has taken it in.
        self.last = -(2**40)  # The newest interval, mirrored from the state for speed.
        self.status = "warming_up"
        self.held = NOTHING_HELD
        self.confirmed = False  # Whether a second reading has borne out the time of the first.
        self.scheduled_day: int | None = None  # The last local day whose gate has closed.
        self.scored_through = 0  # The newest interval when an open day's score was last published.
        self.chunk_end = 0  # The epoch second at which its weights next change.

    @property
    def calendar_rows(self) -> CalendarRows:
        """The calendar around the newest interval."""
        return self.calendar.around(self.last)

    @property
    def newest(self) -> int:
        """The epoch second at which the newest interval ends."""
        return self.calendar.start_of(self.last + 1)

    @property
    def size_bytes(self) -> int:
        """The size of its arrays, which bounds that of its snapshot."""
        return layout.size_bytes(self.spec)

    def refresh(self) -> None:
        """Bring the mirrored values up to date with the arrays."""
        head = self.state.head[0]
        self.last = int(head["last"])
        self.status = "ok" if head["chunks"] >= WARM_DAYS else "warming_up"
        to_go = self.spec.per_day - (self.last + int(head["stagger"])) % self.spec.per_day
        self.chunk_end = self.calendar.start_of(self.last + to_go + 1)

    def day_is_open(self, second: int) -> bool:
        """Whether there are scores of a local day before that of an epoch second."""
        day = (second + zones.offset_at(self.spec.timezone, second)) // zones.DAY
        return bool(self.state.head[0]["day"] < day and self.state.today["n"].any())

    def mdc(self, lead: int, policy: str = "order") -> float | None:
        """The mean daily cost over the meter's life. None if nothing has been scored."""
        count, _, cost = self.state.lifetime[lead, POLICIES.index(policy)].item()
        return float(cost * self.spec.per_day / count) if count else None

    def glimpse(self) -> "Meter":
        """A copy to look at, which later readings do not change."""
        other = copy.copy(self)
        other.state = State(*(array.copy() for array in self.state))
        other.refresh()
        return other

    def clone(self) -> "Meter":
        """A copy to try things on, which counts in no group."""
        other = self.glimpse()
        other.statistics = Statistics(*(array.copy() for array in self.statistics))
        other.ledger = layout.new_ledger(self.spec)
        return other

    def change(self, change: Change, outbox: Outbox) -> None:
        """Make a change, and journal it."""
        self.apply(change, outbox)
        outbox.journal.append((self.name, change))

    def apply(self, change: Change, outbox: Outbox) -> None:
        """Make one change."""
        if isinstance(change, Run):
            self.learn(change, outbox)
        elif isinstance(change, Revision):
            for i in np.flatnonzero(~np.isnan(change.values)):
                step.revise(self.state, change.first + int(i), float(change.values[i]))
        elif isinstance(change, Hold):
            self.held = change
        elif isinstance(change, IssuedSchedule):
            indices = change.first + np.arange(len(change.order))
            places, scheduled = indices % len(self.state.scheduled), self.state.scheduled
            scheduled["index"][places] = indices
            scheduled["expected"][places], scheduled["order"][places] = (
                change.expected,
                change.order,
            )
            self.scheduled_day = change.day
        elif isinstance(change, NewSettings):
            self._resettle(change.spec)
            self.scheduled_day = change.scheduled_day
        elif isinstance(change, EarlyScore):
            day, self.scored_through = int(self.state.head[0]["day"]), change.through
            outbox.scores.append(
                DayScore(self.name, self.spec, day, self.state.today.copy(), False)
            )
        else:
            shift_level(self.state, self.calendar_rows, change.change)

    def _resettle(self, spec: MeterSpec) -> None:
        before, self.spec = self.spec, spec
        self.calendar, self.shape = calendar_for(spec, self.calendar.phase), layout.shape_of(spec)
        self.ledger = layout.new_ledger(spec)
        if layout.sizes_differ(before, spec):
            old = self.state, self.statistics
            self.state, self.statistics = layout.allocate(spec)
            carry_over(*old, self.state, self.statistics, self.calendar_rows)

    def learn(self, run: Run, outbox: Outbox) -> Array:
        """Take a run through the pipeline, and return the forecasts that it publishes.

        A run that does not follow on from the newest interval starts the window afresh.
        """
        end = run.first + len(run.values)
        self.confirmed = self.last >= 0
        if run.first != self.last + 1:
            self._restart(run.first + layout.lead_in(self.spec), outbox)
        out = np.empty((max(end - run.published_from, 1), 4, self.shape.leads), np.float32)
        while stop := step.advance(
            self.state, self.shape, self.calendar_rows, run, self.ledger, out
        ):
            self.last = int(self.state.head[0]["last"])
            if stop == step.DAY_ENDED:
                self._end_day(outbox)
            else:
                self._end_chunk(outbox)
        self.last = end - 1
        return out

    def look_ahead(self, leads: int, quoted: Array | None = None) -> Array:
        """The forecast from the newest interval. Row `lead` of `quoted` has that lead's prices."""
        prices = NOTHING.reshape(0, 2) if quoted is None else quoted
        return look_ahead(self.state, self.shape, self.calendar_rows, prices, leads)

    def _restart(self, first: int, outbox: Outbox) -> None:
        if self.last >= 0:
            self._end_chunk(outbox)
            self._end_day(outbox)
        calendar = self.calendar.around(first)
        layout.restart(
            self.state, self.spec, first, int(calendar.rows["day"][first - calendar.first])
        )
        self.refresh()
        outbox.rewritten.add(self.name)

    def _end_day(self, outbox: Outbox) -> None:
        head, today = self.state.head[0], self.state.today
        raw = today.view(np.uint8)  # Working on bytes is many times faster than on fields.
        if np.count_nonzero(raw):
            tally = raw.copy().view(today.dtype)
            repeat = self._nothing_since(self.scored_through)
            outbox.scores.append(
                DayScore(self.name, self.spec, int(head["day"]), tally, repeat=repeat)
            )
            raw.fill(0)
        head["day"] += 1

    def _nothing_since(self, index: int) -> bool:
        if self.last - index > 2 * self.spec.per_day:
            return False
        later = np.arange(index + 1, self.last + 1) % len(self.state.window)
        return bool(np.isnan(self.state.window["value"][later]).all())

    def _end_chunk(self, outbox: Outbox) -> None:
        started, preset = perf_counter(), PRESETS[self.spec.preset]
        level = follow_drift(self.state, self.statistics, self.shape, self.calendar_rows)
        if level == DRIFTED:
            outbox.drifts[self.spec.group] += 1
        survey_window(self.state, self.shape, self.calendar_rows)
        learned = level == STEADY and learn_chunk(self.state, self.statistics, self.shape, preset)
        outbox.chunk_seconds.append(perf_counter() - started)
        if learned and refit_is_due(self.state, self.shape):
            started = perf_counter()
            refit_margins(self.state, self.shape, preset, self.calendar_rows)
            outbox.refit_seconds.append(perf_counter() - started)
        self.refresh()
        outbox.rewritten.add(self.name)
