"""Explain past orders, by taking a meter through its journal again."""

import pickle
import tempfile
import weakref
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from stream.basics.compiled import Array
from stream.engine.engine import Engine
from stream.engine.explanation import PARTS, explain
from stream.engine.meter import Meter
from stream.messages.changes import Change
from stream.messages.outbox import Outbox
from stream.pipeline.stages.step import Run
from stream.pipeline.upkeep import layout


class Journals:
    """Every change of the meters that a report may be about, in a temporary file."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._file = engine, tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._starts = {
            name: meter.clone() for name, meter in engine.meters.items() if self._is_kept(name)
        }
        self._places: dict[str, list[int]] = defaultdict(list)

    def _is_kept(self, meter: str) -> bool:
        return meter in self._engine.fleet.portfolios or not self._engine.fleet.portfolios

    def add(self, outbox: Outbox) -> None:
        """Take what the engine has journalled."""
        for meter, change in outbox.journal:
            if self._is_kept(meter):
                self._places[meter].append(self._file.tell())
                pickle.dump(change, self._file)

    def _changes(self, meter: str) -> Iterator[Change]:
        for place in self._places[meter]:
            self._file.seek(place)
            yield pickle.load(self._file)

    def _start(self, name: str) -> Meter:
        if name in self._starts:
            return self._starts[name].clone()
        ended = self._engine.meters[name]
        meter = Meter(name, layout.Layout(ended.spec), ended.calendar.phase)
        values = next(change.values for change in self._changes(name) if isinstance(change, Run))
        layout.begin(meter.state, meter.spec, name, float(values[~np.isnan(values)][0]))
        meter.ledger = layout.new_ledger(meter.spec)
        return meter

    def explain(self, name: str, targets: Array, origins: Array) -> Array:
        """`[target, part]`: each interval's forecast from an origin, less its margin, or NaN."""
        meter, parts = self._start(name), np.full((len(targets), len(PARTS) - 1), np.nan)
        stops = np.unique(origins)
        for change in self._changes(name):
            if not isinstance(change, Run):
                meter.apply(change, Outbox())
                continue
            done, reach = 0, meter.spec.reach_days * meter.spec.per_day
            for stop in stops[
                (stops >= change.first) & (stops < change.first + len(change.values))
            ].tolist():
                meter.learn(_cut(change, done, done := stop + 1 - change.first), Outbox())
                for at in np.flatnonzero((origins == stop) & (targets - stop <= reach)):
                    lead = int(targets[at] - stop)
                    found = explain(meter, meter.look_ahead(lead), range(lead, lead + 1))
                    parts[at] = [found[part][0] for part in PARTS[:-1]]
            if meter.last >= stops[-1]:
                break
            if done < len(change.values):
                meter.learn(_cut(change, done, len(change.values)), Outbox())
        return parts


def _cut(run: Run, begin: int, end: int) -> Run:
    return Run(run.first + begin, run.first + end, *(column[begin:end] for column in run[2:]))
