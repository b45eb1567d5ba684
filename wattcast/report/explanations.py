"""Attribute a backtest's past orders, by replaying a meter's journal.

An order's *attribution* splits it into components, such as the usual load and the margin. The
engine can attribute only what a model forecasts as it stands, and doing that for every order would
slow a backtest. So each meter's *journal*, which lists every change to its state, is kept during
the run. Afterwards one meter is rebuilt from it, and stops wherever a wanted order was issued.
"""

import pickle
import tempfile
import weakref
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from stream.core.compiled import Array
from stream.core.forecast_codes import ORDER, ORDER_COMPONENTS
from stream.engine.engine import Engine
from stream.engine.state import MeterState
from stream.messages.changes import Change, IssuedSchedule
from stream.messages.outbox import Outbox
from stream.meter_store.meter import Meter
from stream.meters.closures import closure_of
from stream.model.meter_model import MeterModel
from stream.model.runs import ReadingRun
from stream.scheduling.drafting import attribute_forecast, attribute_schedule, draft_schedule
from stream.scheduling.gate_state import GateState


class MeterJournals:
    """The journals of the meters that a report may be about, in a temporary file.

    Those are the portfolios if there are any, and otherwise all meters. Create this object before
    the engine runs, and call `record` with every outbox, which is a batch of the engine's output.
    """

    def __init__(self, engine: Engine) -> None:
        """Copy the state of any such meters that the engine has from an earlier run."""
        self._engine = engine
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 - The finalizer closes it.
        weakref.finalize(self, self._file.close)
        self._file_offsets: dict[str, list[int]] = defaultdict(list)  # Of each meter's changes.
        self._initial_states = {
            name: engine.meter_state(name).copy()
            for name in engine.meters
            if self._may_be_reported(name)
        }

    def _may_be_reported(self, name: str) -> bool:
        """Return whether the report could be about a meter."""
        portfolios = self._engine.fleet.portfolios
        return not portfolios or name in portfolios

    def record(self, outbox: Outbox) -> None:
        """Append the changes in one of the engine's outboxes to their meters' journals."""
        for name, change in outbox.changes():
            if self._may_be_reported(name):
                self._file_offsets[name].append(self._file.tell())
                pickle.dump(change, self._file)

    def attribute_schedules(self, name: str, target_indices: Array) -> Array:
        """Return the components of some intervals' orders, in the last schedule issued for each.

        The result is in the meter's unit, with a row for each interval and a column for each of
        `ORDER_COMPONENTS`. A row is NaN if this run issued no schedule for its interval.
        """
        table = np.full((len(target_indices), len(ORDER_COMPONENTS)), np.nan)
        state = self._create_initial_state(name)
        for change in self._read_changes(name):
            state.apply(change, Outbox())
            if not isinstance(change, IssuedSchedule):
                continue
            positions = target_indices - change.first_index
            is_scheduled = (positions >= 0) & (positions < change.curves.shape[1])
            if is_scheduled.any():
                components = self._attribute_issued_schedule(state, change)
                table[is_scheduled] = _to_table(components)[positions[is_scheduled]]
        return table

    def _attribute_issued_schedule(
        self, state: MeterState, schedule: IssuedSchedule
    ) -> dict[str, Array]:
        """Draft a schedule again from its meter's state at the time, and attribute it."""
        closure = closure_of(state.meter.spec.all_gates, schedule.key)
        assert closure is not None  # The run that issued it had the same settings.
        draft = draft_schedule(
            state.meter, state.gates, closure, schedule.issued_epoch_s, self._engine.reference
        )
        if state.name not in self._engine.fleet.portfolios:
            return attribute_schedule(draft, issued_rows=schedule.curves)

        # A portfolio's members are not rebuilt, so the draft lacks their adjustments. The journal
        # has those and the portfolio's own overrides together, and the draft has the overrides.
        # Where an override sets the order outright, all of the change therefore counts as its own.
        adjustments = schedule.curves[ORDER] - schedule.order_before_overrides
        overrides = draft.schedule.curves[ORDER] - draft.model_rows[ORDER]
        members = (adjustments - overrides).astype(float)
        components = attribute_schedule(draft, issued_rows=schedule.curves - members)
        return components | {"members": members}

    def attribute_forecasts(
        self, name: str, target_indices: Array, lead: int, curves: Array
    ) -> Array:
        """Return the components of some intervals' orders, as they were issued at one lead.

        Parameters
        ----------
        name
            The meter.
        target_indices
            The intervals, in ascending order.
        lead
            How many intervals before each its forecast was issued.
        curves
            Those forecasts, indexed by curve and by interval.

        Returns
        -------
        Array
            The components in the meter's unit, with a row for each interval and a column for each
            of `ORDER_COMPONENTS`. A row is NaN if an earlier run issued its forecast.
        """
        table = np.full((len(target_indices), len(ORDER_COMPONENTS)), np.nan)
        for position, model in self._replay_to_origins(name, target_indices - lead):
            components = attribute_forecast(model, curves[:, [position]], first_lead=lead)
            table[position] = _to_table(components)[0]
        return table

    def _replay_to_origins(
        self, name: str, origin_indices: Array
    ) -> Iterator[tuple[int, MeterModel]]:
        """Replay a meter's journal, and pause just after it has learned each of `origin_indices`.

        Those are the intervals after which the wanted forecasts were issued, in ascending order.

        Each pause yields the interval's position in `origin_indices`, and the live model.
        """
        state = self._create_initial_state(name)
        for change in self._read_changes(name):
            if not isinstance(change, ReadingRun):
                state.apply(change, Outbox())
                continue
            run_length = len(change.values)
            run_positions = origin_indices - change.first_index
            learned_count = 0
            for position in np.flatnonzero((run_positions >= 0) & (run_positions < run_length)):
                end = int(run_positions[position]) + 1
                state.apply(change.slice_intervals(learned_count, end), Outbox())
                learned_count = end
                yield int(position), state.meter.model
            if state.meter.model.last_index >= origin_indices[-1]:
                return
            if learned_count < run_length:
                state.apply(change.slice_intervals(learned_count, run_length), Outbox())

    def _read_changes(self, name: str) -> Iterator[Change]:
        """Yield a meter's journal, in order."""
        for offset in self._file_offsets[name]:
            self._file.seek(offset)
            yield pickle.load(self._file)

    def _create_initial_state(self, name: str) -> MeterState:
        """Return a meter as it was before its journal: restored, or as the engine created it."""
        if name in self._initial_states:
            return self._initial_states[name].copy()
        final_meter = self._engine.meters[name]
        first_run = next(
            change for change in self._read_changes(name) if isinstance(change, ReadingRun)
        )
        first_value = first_run.values[~np.isnan(first_run.values)][0]
        model = MeterModel.create(name, final_meter.spec, final_meter.calendar.phase, first_value)
        meter = Meter(model)
        meter.inherited_station = final_meter.inherited_station
        return MeterState(meter, GateState())


def _to_table(components: dict[str, Array]) -> Array:
    """Arrange an attribution with a row for each interval, and a column for each component."""
    return np.column_stack([components[name] for name in ORDER_COMPONENTS])
