"""Say in a few lines what was understood."""

from producers.files.loads import Load
from producers.files.raw import RawData
from stream.basics import zones
from stream.basics.wording import counted, printable, some


def summarise(raw: RawData, loads: list[Load]) -> list[str]:
    """The format and columns; the unit, zone, interval and span; then what was missing or odd."""
    origins, counts = raw.origins, raw.counts
    files = origins[0].name if len(origins) == 1 else counted(len(origins), "file")
    first, last = min(loads, key=lambda load: load.first), max(loads, key=lambda load: load.last)
    zone = some(load.timezone for load in loads)
    if clock := {o.read_in for o in origins if o.read_in} - {load.timezone for load in loads}:
        zone += f" (times read as {some(sorted(clock))})"
    stamps = some(f"{origin.stamp or 'start'}s" for origin in origins)
    gaps = sum((load.last - load.first) // (60 * load.interval) + 1 - load.count for load in loads)
    incomplete = f" ({counts['incomplete']:,} incomplete)" if counts["incomplete"] else ""
    skipped = [f"{counts[what]:,} {what} (from {place})" for what, place in raw.places.items()]
    lines = [
        f"{files}: {some((origin.description for origin in origins), 2, '; ')}",
        f"{counted(len(loads), 'meter')} ({some(load.meter[:40] for load in loads)}),"
        f" {counted(sum(load.count for load in loads), 'reading')}"
        f" in {some(load.unit or 'an unstated unit' for load in loads)}"
        f" every {some(str(load.interval) for load in loads)} minutes, zone {zone},"
        f" stamped at interval {stamps}, from {zones.iso(first.first, first.timezone)}"
        f" to {zones.iso(last.last, last.timezone)}",
        f"gaps: {counted(gaps, 'interval')}{incomplete};"
        f" duplicates: {counts['duplicates']:,} equal,"
        f" {counts['conflicts']:,} conflicting; skipped rows: {', '.join(skipped) or 'none'}",
    ]
    conflicts = [note for note in raw.notes if note.startswith("conflicting")]
    lines[2] += "".join(f"; {note}" for note in raw.notes if note not in conflicts)
    return [printable(line) for line in lines + conflicts]
