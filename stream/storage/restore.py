"""Fill an engine from the stored state of a file or a topic, under the current settings.

The *fleet* is the settings of all meters and portfolios. The *shared state* is the engine's clock
and portfolios. The *journal* is the log of changes to meters, which a restore replays.
"""

from collections.abc import Iterable, Iterator, Mapping

from stream.core.errors import SettingsError, StateError
from stream.core.limits import MAX_OUTSIDE_FORECASTS
from stream.engine.engine import Engine
from stream.engine.state import MeterState, SharedState
from stream.messages.changes import NewSettings
from stream.messages.outbox import Outbox
from stream.meter_store.challengers import has_room_for_blend, spec_to_continue
from stream.meters.fleet import PORTFOLIO_GROUP, Fleet, SeriesMetadata
from stream.meters.spec import MeterSpec
from stream.scheduling.due import last_closed_key
from stream.storage.change_checks import FIXED_SETTINGS
from stream.storage.envelope import malformed_as_damage
from stream.storage.migrations import migrate_shared_state, stored_clock_epoch_s

_BEFORE_ADVICE = ". Nothing is lost. To keep the new settings, "
_RELEARN_ON_KAFKA = (
    "learn the history again with `wattcast replay --state`, and put the result in place with"
    " `wattcast state import --replace`"
)


class ChangedSettingError(StateError):
    """Raised when a stored meter cannot go on under the settings, which have changed since.

    How to keep the new settings depends on where the state is, so each interface gives its own
    advice, through `with_advice`.
    """

    def with_advice(self, how_to_relearn: str) -> "ChangedSettingError":
        """Return the error with a way to learn the history again, in place of any earlier one."""
        problem = str(self).partition(_BEFORE_ADVICE)[0]
        return ChangedSettingError(f"{problem}{_BEFORE_ADVICE}{how_to_relearn}")


def restore_in_steps(
    engine: Engine,
    meters: Iterable[MeterState],
    shared: SharedState | None,
    outbox: Outbox,
    *,
    applies_settings: bool = True,
) -> Iterator[None]:
    """Restore an empty engine, yielding after each meter so that the caller can stop.

    Parameters
    ----------
    engine : Engine
        The engine to fill.
    meters : iterable of MeterState
        The stored meters, with the settings that they were stored with.
    shared : SharedState or None
        The stored clock and portfolios, in any state format. `check_shared_state` has passed it.
    outbox : Outbox
        Receives a journal entry for each meter whose settings have changed.
    applies_settings : bool
        Whether meters get the engine's settings. If not, they keep their stored settings.

    Raises
    ------
    ChangedSettingError
        If a meter cannot continue under the engine's settings. Its advice is for a worker.
    StateError
        If the portfolios' sums are damaged.
    """
    clock_epoch_s = stored_clock_epoch_s(shared)
    for state in meters:
        if applies_settings and (change := _settings_change(state, engine.fleet, clock_epoch_s)):
            state.apply(change, outbox)
            outbox.journal.append((state.name, change))
        engine.restore_meter(state)
        yield
    if shared is not None:
        try:
            with malformed_as_damage():
                engine.restore_shared(migrate_shared_state(shared, engine.meters))
        except StateError as error:
            raise StateError(f"the state of the portfolios {error}") from None


def restore(engine: Engine, meters: Iterable[MeterState], shared: SharedState | None) -> list[str]:
    """Restore an empty engine at once, where no journal is kept. See `restore_in_steps`.

    Returns the names of the meters whose challengers have become their models, because the engine's
    settings are now those of the challenger.
    """
    outbox = Outbox()
    for _ in restore_in_steps(engine, meters, shared, outbox):
        pass
    return outbox.promotions


def with_current_settings(specs: Mapping[str, MeterSpec], fleet: Fleet) -> Iterator[str]:
    """Yield the meters, given with their stored settings, to which a fleet gives the same ones."""
    verdicts: dict[tuple[str | None, MeterSpec], bool] = {}  # A group's meters share theirs.
    for name, spec in specs.items():
        key = fleet.explicit_settings_for(name).get("group"), spec
        if key not in verdicts:
            try:
                verdicts[key] = fleet.spec_for(name, SeriesMetadata.from_spec(spec)) == spec
            except SettingsError:
                verdicts[key] = False
        if verdicts[key]:
            yield name


def _settings_change(state: MeterState, fleet: Fleet, clock_epoch_s: int) -> NewSettings | None:
    """Return the change that brings a stored meter under a fleet's settings, if they differ."""
    meter = state.meter
    try:
        spec = fleet.spec_for(meter.name, SeriesMetadata.from_spec(meter.spec))
    except SettingsError as error:
        raise _unusable(meter.name, f"does not fit the settings: {error}") from None
    if spec == meter.spec:
        return None
    for setting in FIXED_SETTINGS:
        stored = getattr(spec_to_continue(meter.spec, spec), setting)
        wanted = getattr(spec, setting)
        if stored != wanted:
            raise _unusable(
                meter.name,
                f"was learned with {setting} {stored}, and the settings now say {wanted}; change"
                " the setting back",
            )
    if not has_room_for_blend(meter, spec):
        raise _unusable(
            meter.name,
            f"has blended {', '.join(meter.model.outside_forecasts)}, and can blend at most"
            f" {MAX_OUTSIDE_FORECASTS} forecasts in its life; send the new one under an old name",
        )
    if spec.group.startswith(PORTFOLIO_GROUP):
        clock_epoch_s = 0  # A portfolio's time comes with its partial aggregates.
    closed = tuple(
        state.gates.progress_of(gate.name).closed
        or last_closed_key(gate, meter.last_heard_epoch_s, clock_epoch_s)
        for gate in spec.all_gates
    )
    return NewSettings(spec, closed)


def _unusable(name: str, problem: str) -> ChangedSettingError:
    """Return the error for a meter that cannot continue, with the way out."""
    return ChangedSettingError(f"meter {name!r} {problem}").with_advice(_RELEARN_ON_KAFKA)
