"""Read the rows of many files into one `RawData`, on every core if they are large enough.

A *source* is an ordinary file, after any unpacking. A *task* is some consecutive sources that one
forked process reads into a `RawData` of its own. The tasks' results are merged in order, so the
outcome equals that of reading one source after another. If a task raises an error, the calling
process reads its sources again, and so raises the same error as a sequential read. It also reads
the remaining tasks itself if the processes cannot be started, or one of them is killed.
"""

from collections.abc import Generator, Iterable, Sequence
from contextlib import closing, suppress
from functools import partial
from itertools import repeat

from producers.files.containers.text import detect_encoding
from producers.files.containers.unpacking import Source
from producers.files.formats.green_button import read_green_button
from producers.files.formats.nem12 import Nem12Reader, is_nem12
from producers.files.opening import open_mapped_tables
from producers.files.options import FileOptions
from producers.files.raw_data import RawData, RawPart
from producers.files.tables.header import NoReadingsError
from producers.files.tables.mapped_table import MappedTable
from producers.files.tables.table_reader import MAX_NOTES, TableReader
from producers.processes import (
    ProcessLostError,
    ProcessStartError,
    count_forkable_cores,
    map_on_every_core,
)
from producers.progress import Advance, Position, ignore_progress, track
from stream.core.errors import InputError

_BYTES_PER_TASK = 4_000_000  # About a tenth of a second of work.
# A task's rows are sent back in one piece, so the calling process reads a larger task itself.
_MAX_TASK_BYTES = 50_000_000


def read_sources(sources: Iterable[Source], options: FileOptions, raw: RawData) -> None:
    """Add the rows of some files to `raw`, in order, and report the progress.

    Raises
    ------
    InputError
        For the first file that cannot be unpacked or read.
    """
    listed: list[Source] = []
    unpacking_error = None
    try:
        for source in sources:
            listed.append(source)
    except InputError as error:
        unpacking_error = error
    with track("Reading files", _count_bytes(listed)) as advance:
        # The first file is read before the fork, so that every process inherits its parsed cells.
        _read_in_turn(listed[:1], options, raw, advance)
        tasks = _split_into_tasks(listed[1:])
        if len(tasks) > 1 and count_forkable_cores() > 1:
            _read_on_every_core(tasks, options, raw, advance)
        else:
            _read_in_turn(listed[1:], options, raw, advance)
    if unpacking_error:
        raise unpacking_error


def _count_bytes(sources: Sequence[Source]) -> int:
    """Add up the sizes of some files."""
    return sum(source.path.stat().st_size for source in sources)


def _split_into_tasks(sources: Sequence[Source]) -> list[list[Source]]:
    """Split files, in order, into tasks that are each worth sending to a process."""
    tasks: list[list[Source]] = []
    task_bytes = _BYTES_PER_TASK
    for source in sources:
        if task_bytes >= _BYTES_PER_TASK:
            tasks.append([])
            task_bytes = 0
        tasks[-1].append(source)
        task_bytes += _count_bytes([source])
    return tasks


def _read_on_every_core(
    tasks: list[list[Source]], options: FileOptions, raw: RawData, advance: Advance
) -> None:
    """Read each task in a forked process, and merge the results in order."""
    with closing(_read_parts(tasks, options, raw)) as parts:
        for task, part in zip(tasks, parts, strict=True):
            # Beyond `MAX_NOTES`, the notes that a file adds depend on those of the earlier files.
            if part is None or len(raw.notes | part.notes) > MAX_NOTES:
                _read_in_turn(task, options, raw, advance)
            else:
                raw.add_part(part)
                advance(_count_bytes(task))


def _read_parts(
    tasks: list[list[Source]], options: FileOptions, raw: RawData
) -> Generator[RawPart | None, None, None]:
    """Yield what a forked process has read for each task, or None if the task is left unread."""
    job = partial(_read_task, tasks, options, raw)
    remaining_count = len(tasks)
    # An `OSError` means that there is no room on the disk for the parts that wait for their turn.
    with (
        suppress(ProcessStartError, ProcessLostError, OSError),
        closing(map_on_every_core(job, len(tasks))) as parts,
    ):
        for part in parts:
            remaining_count -= 1
            yield part
    yield from repeat(None, remaining_count)


def _read_task(
    tasks: list[list[Source]], options: FileOptions, raw: RawData, number: int
) -> RawPart | None:
    """Read one task in a forked process. Return None if it is too large, or fails."""
    if _count_bytes(tasks[number]) <= _MAX_TASK_BYTES:
        with suppress(Exception):
            own = raw.start_part()
            _read_in_turn(tasks[number], options, own, ignore_progress)
            return own.to_part()
    return None


def _read_in_turn(
    sources: Sequence[Source], options: FileOptions, raw: RawData, advance: Advance
) -> None:
    """Read some files one after another, in the current process."""
    for source in sources:
        progress = Position(_count_bytes([source]), advance)
        _read_source(source, options, raw, progress)
        progress.finish()


def _read_source(source: Source, options: FileOptions, raw: RawData, progress: Position) -> None:
    """Add one file's rows to `raw`. Raise `NoReadingsError` only if no sheet has readings."""
    tables = open_mapped_tables(source, "load", options, raw.is_forecast)
    if not tables:
        read_green_button(source, detect_encoding(source, options.encoding), raw)
    empty_names = []
    for mapped in tables:
        sheet_suffix = mapped.table.name.removeprefix(source.name)
        try:
            _read_table(mapped, source.stem + sheet_suffix, raw, progress)
        except NoReadingsError:
            empty_names.append(mapped.table.name)
            if len(empty_names) == len(tables):
                raise
    if empty_names:
        raw.add_note(f"no readings in {', '.join(empty_names)}")


def _read_table(mapped: MappedTable, stem: str, raw: RawData, progress: Position) -> None:
    """Add one table's rows to `raw`. `stem` is the meter's id if the table names none."""
    if mapped.mapping.publisher_rules and is_nem12(mapped.table):
        Nem12Reader(mapped.table, stem, mapped.options, raw).read()
    else:
        reader = TableReader(mapped, stem, raw)
        reader.read(lambda line: progress.reach(line * mapped.table.bytes_per_line))
