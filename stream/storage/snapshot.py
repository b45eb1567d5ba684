"""A meter's whole state as one record, and its return under the settings of the day."""

from itertools import starmap

from stream.basics.errors import SettingsError, StateError
from stream.engine import gate
from stream.engine.meter import Meter
from stream.messages.changes import NewSettings
from stream.messages.outbox import Outbox
from stream.meters.fleet import Fleet, Hints
from stream.pipeline.upkeep.layout import Arrays, Layout, Widths, blank
from stream.storage import format_1
from stream.storage.envelope import format_of, opened, seal
from stream.storage.journal import pack_change, spec_of, spec_text, unpack_change
from stream.storage.planes import from_planes, to_planes

_NO_NEWS = Outbox()
_FIXED = ("unit", "interval", "timezone", "preset")  # What was learned means nothing under others.


def pack_meter(meter: Meter, sequence: int = 0) -> bytes:
    """The snapshot of a meter. It includes every journal record up to `sequence`."""
    return seal(
        {
            "meter": meter.name,
            "sequence": sequence,
            "spec": spec_text(meter.spec),
            "layout": meter.layout[1:],
            "phase": meter.calendar.phase,
            "confirmed": meter.confirmed,
            "jump": meter.jump,
            "scheduled_day": meter.scheduled_day,
            "scored_through": meter.scored_through,
            "waiting": [pack_change(meter.held), pack_change(meter.parts)],
            "arrays": [to_planes(block) for block in meter.arrays],
        }
    )


def unpack_meter(blob: bytes) -> tuple[Meter, int]:
    """A meter under the settings that it was stored with, and its journal sequence."""
    with opened(blob) as data:
        spec = spec_of(data["spec"])
        if format_of(blob) == 1:
            meter, waiting = format_1.meter_of(data, spec), [data["held"]]
        else:
            drivers, keeps_errors, widths = data["layout"]
            sizes = Layout(spec, tuple(drivers), keeps_errors, Widths(*widths))
            arrays = Arrays._make(
                starmap(from_planes, zip(data["arrays"], blank(sizes), strict=True))
            )
            meter, waiting = Meter(data["meter"], sizes, data["phase"], arrays), data["waiting"]
            meter.jump, meter.scored_through = (
                data["jump"] and tuple(data["jump"]),
                data["scored_through"],
            )
        meter.confirmed, meter.scheduled_day = data["confirmed"], data["scheduled_day"]
        for change in waiting:
            meter.apply(unpack_change(change), _NO_NEWS)
        if meter.layout.widths != Widths():  # This release has more inputs.
            meter.resize(meter.layout._replace(widths=Widths()))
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
