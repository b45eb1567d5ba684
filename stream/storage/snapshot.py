"""A meter's whole state as one record, and its return under the settings of the day."""

from collections.abc import Iterator

import numpy as np

from stream.basics.compiled import Array
from stream.basics.errors import SettingsError, StateError
from stream.engine import gate
from stream.engine.meter import Meter
from stream.messages.changes import NewSettings
from stream.meters.fleet import Fleet, Hints
from stream.storage.envelope import opened, seal
from stream.storage.journal import pack_change, spec_of, spec_text, unpack_hold

_STORED_AS = {"plans": "track", "slot_bias": "habit", "blend": "trust", "scheduled": "pledged"}
_FIXED = ("unit", "interval", "timezone", "preset")  # What was learned means nothing under others.


def _arrays(meter: Meter) -> Iterator[tuple[str, Array]]:
    for arrays in (meter.state, meter.statistics):
        for name, array in zip(arrays._fields, arrays, strict=True):
            yield _STORED_AS.get(name, name), array.reshape(-1).view(np.uint8)


def pack_meter(meter: Meter, sequence: int = 0) -> bytes:
    """The snapshot of a meter. It includes every journal record up to `sequence`."""
    return seal(
        {
            "meter": meter.name,
            "sequence": sequence,
            "spec": spec_text(meter.spec),
            "phase": meter.calendar.phase,
            "confirmed": meter.confirmed,
            "scheduled_day": meter.scheduled_day,
            "scored_through": meter.scored_through,
            "held": pack_change(meter.held),
            "arrays": {name: array.data for name, array in _arrays(meter)},
        }
    )


def unpack_meter(blob: bytes) -> tuple[Meter, int]:
    """A meter under the settings that it was stored with, and its journal sequence."""
    with opened(blob) as data:
        meter = Meter(data["meter"], spec_of(data["spec"]), data["phase"])
        for name, array in _arrays(meter):
            array.data[:] = data["arrays"][name]
        meter.confirmed, meter.scheduled_day = data["confirmed"], data["scheduled_day"]
        meter.held = unpack_hold(data["held"])
        meter.scored_through = data.get("scored_through", 0)
        meter.refresh()
        return meter, int(data["sequence"])


def settings_change(meter: Meter, fleet: Fleet, clock: int | None) -> NewSettings | None:
    """What brings a stored meter under today's settings, if they differ."""
    try:
        spec = fleet.spec_for(meter.name, Hints.of(meter.spec))
    except SettingsError as error:
        raise StateError(f"does not fit the settings: {error}") from None
    if spec == meter.spec:
        return None
    for name in _FIXED:
        if (stored := getattr(meter.spec, name)) != (wanted := getattr(spec, name)):
            raise StateError(
                f"was learned with {name} {stored}, and the settings now say {wanted}; change the"
                " setting back"
            )
    if spec.gate is None:
        return NewSettings(spec, None)
    return NewSettings(
        spec, meter.scheduled_day or gate.first_day_closed(spec, meter.newest, clock)
    )
