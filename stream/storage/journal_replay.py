"""Apply the journal's changes to many meters together.

The *journal* logs the changes to meters since their snapshots. A *run* is the change that learns
consecutive new readings. Each meter's consecutive runs are first joined into one. The replay then
goes in rounds, each of which applies the next change of every meter. Runs that differ only in their
values form one batch, and all the batches of a round are learned at once, on every core.
"""

from collections import defaultdict, deque
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from stream.engine.state import MeterState
from stream.messages.outbox import Outbox
from stream.meter_store.meter import RunToLearn, learn_runs
from stream.model.runs import ReadingRun
from stream.storage.change_checks import check_change
from stream.storage.envelope import malformed_as_damage
from stream.storage.journal import PackedChange, split_values, try_to_extend, unpack_change
from stream.storage.migrations import migrate_change


def replay_journals(journals: Iterable[tuple[MeterState, Iterable[PackedChange]]]) -> Outbox:
    """Replay the journal's changes of some meters.

    Parameters
    ----------
    journals : iterable of (MeterState, iterable of PackedChange)
        Each meter as of its snapshot, with its later changes in order. The packed changes must be
        copies, because runs are joined in place.

    Returns
    -------
    Outbox
        What the changes have produced. Its results were published when they were first made.

    Raises
    ------
    StateError
        If a change is malformed or does not fit its meter. The meters are then partly changed.
    """
    outbox = Outbox()
    with malformed_as_damage():
        queues = [(state, _join_and_migrate(state, changes)) for state, changes in journals]
        while queues := [(state, queue) for state, queue in queues if queue]:
            _apply_round([(state, queue.popleft()) for state, queue in queues], outbox)
    return outbox


def _join_and_migrate(state: MeterState, changes: Iterable[PackedChange]) -> deque[PackedChange]:
    """Return a meter's changes in today's format, with consecutive runs joined."""
    joined: list[PackedChange] = []
    for packed in changes:
        if not (joined and try_to_extend(joined[-1], packed)):
            joined.append(packed)
    spec = state.meter.spec
    return deque(migrated for packed in joined for migrated in migrate_change(packed, spec))


def _apply_round(changes: Sequence[tuple[MeterState, PackedChange]], outbox: Outbox) -> None:
    """Apply one change to each of some meters."""
    batches: dict[Hashable, list[tuple[MeterState, bytes]]] = defaultdict(list)
    leading_runs: dict[Hashable, PackedChange] = {}
    for state, packed in changes:
        if packed[:1] == ["Readings"]:
            values, other_fields = split_values(packed)
            gaps = np.isnan(np.frombuffer(values, "<f8")).tobytes()
            key: Hashable = state.meter.model.batch_key, other_fields, gaps
            batches[key].append((state, values))
            leading_runs.setdefault(key, packed)
        else:
            change = unpack_change(packed)
            check_change(change, state.meter)
            state.apply(change, outbox)

    runs = []
    for key, batch in batches.items():
        meters = [state.meter for state, _ in batch]
        run = unpack_change(leading_runs[key])
        assert isinstance(run, ReadingRun)
        check_change(run, meters[0])  # What fits one meter fits all with its `batch_key`.
        rows = np.frombuffer(bytearray().join(values for _, values in batch), "<f8")
        runs.append(RunToLearn(meters, run._replace(values=rows.reshape(len(meters), -1)), outbox))
    if runs:
        learn_runs(runs)
