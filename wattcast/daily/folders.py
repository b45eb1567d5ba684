"""Read the files and folders that a command or a function is given, of which one may be an inbox.

An *inbox* is a folder with files of several kinds. It is read whole, exactly as by the first
`wattcast run`, so `kinds` says what each of its files holds. A folder is an inbox if the settings
call it one, or if it could not be a *plain folder*, in which every file holds readings and no
subfolder is searched.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from producers.feeds.book_entries import Hedge
from producers.feeds.reference_inputs import ReferenceInputs
from producers.files.containers.unpacking import is_data_file
from producers.files.loads import Dataset
from producers.files.options import FileOptions
from producers.files.reader import read_files
from stream.core.errors import InputError
from stream.core.wording import list_first_few
from stream.meters.fleet import Fleet
from wattcast.daily.kinds import kind_by_headings, kind_by_name
from wattcast.daily_options import (
    DEFAULT_FOLDERS,
    FILE_KINDS,
    FORECASTS,
    READINGS,
    WEATHER,
    DailyOptions,
)
from wattcast.settings import Settings


class Contents(NamedTuple):
    """What some paths hold.

    Attributes
    ----------
    dataset
        The readings. Its summary also says how an inbox's other files were read.
    reference_inputs, hedges
        All else that an inbox holds, together with what the settings name. Without an inbox these
        are None, and the files that the settings name are still to be read.
    problems
        A sentence on each of an inbox's problems, such as a file that is left out. The summary has
        these too.
    """

    dataset: Dataset
    reference_inputs: ReferenceInputs | None = None
    hedges: list[Hedge] | None = None
    problems: Sequence[str] = ()


def read_paths(
    paths: Sequence[Path],
    settings: Settings,
    *,
    weather: Sequence[Path] = (),
    against: str | None = None,
    state: Path | None = None,
    intervals: Mapping[str, int] | None = None,
    only_readings: bool = False,
) -> Contents:
    """Read the readings in some paths, and everything else in an inbox among them.

    Parameters
    ----------
    paths
        Files or folders. `-` is standard input.
    settings
        The settings of the reader, of the meters, and of any daily job.
    weather
        Further files of weather, which are read along with an inbox.
    against
        The name of a column with the user's own forecast, to read as well.
    state, intervals
        A state folder, whose meters an inbox's files may name, and their intervals in minutes.
    only_readings
        Whether to leave an inbox's other files unread.

    Raises
    ------
    InputError
        If a file cannot be read or understood.
    """
    folders = [path for path in paths if path.is_dir()]
    inbox = next((folder for folder in folders if _is_evidently_inbox(folder, settings)), None)
    if inbox is None:
        try:
            dataset = read_files(
                paths, settings.files, settings.fleet, against, intervals=intervals
            )
        except InputError:
            # Only now is every file opened for its headings, which would slow a large folder.
            inbox = next((folder for folder in folders if _has_other_kinds(folder, settings)), None)
            if inbox is None:
                raise
        else:
            remarks = [remark for folder in folders for remark in _remark_on(folder, settings)]
            return Contents(replace(dataset, summary=[*dataset.summary, *remarks]))

    named = [(READINGS, path) for path in paths if path != inbox]
    named += [(WEATHER, path) for path in weather]
    return _read_whole_inbox(
        inbox, settings, named, against=against, state=state, only_readings=only_readings
    )


def read_readings(
    paths: Sequence[Path],
    options: FileOptions,
    fleet: Fleet,
    daily: DailyOptions | None,
    intervals: Mapping[str, int] | None = None,
) -> Contents:
    """Read only the readings in some paths, for a caller that has the settings in parts.

    `daily` is the table `[daily]`, if there is one. The rest is as for `read_paths`.
    """
    if not any(path.is_dir() for path in paths):  # The first `Settings` is slow to build.
        return Contents(read_files(paths, options, fleet, intervals=intervals))
    parts = {
        name: getattr(part, name) for part in (fleet, options) for name in type(part).model_fields
    }
    settings = Settings(**parts, daily=daily)
    return read_paths(paths, settings, intervals=intervals, only_readings=True)


def _read_whole_inbox(
    inbox: Path,
    settings: Settings,
    named: Sequence[tuple[str, Path]],
    *,
    against: str | None,
    state: Path | None,
    only_readings: bool,
) -> Contents:
    """Read an inbox with no memory of it, and some other paths that are each given with a kind."""
    # These import the engine, which is slow, and which a plain folder does not need.
    from wattcast.daily.book_files import remembered_hedges
    from wattcast.daily.inbox import END_OF_TIME, read_inbox
    from wattcast.runs.state_file import summarize_state

    daily = settings.daily or DailyOptions(inbox=inbox, state=DEFAULT_FOLDERS["state"])
    stored = summarize_state(state) if state else None
    intake = read_inbox(
        settings,
        daily.model_copy(update={"inbox": inbox, "state": state or daily.state}),
        stored._replace(inbox=None) if stored else None,
        END_OF_TIME,
        named=named,
        against=against,
        only_readings=only_readings,
    )
    receipts = intake.receipts
    if receipts.failures:
        raise InputError(receipts.failures[0])
    problems = [problem.message for problem in (*receipts.problems, *receipts.passing_problems)]
    if not intake.dataset.loads:
        cause = f". {problems[0].removesuffix('.')}" if problems else ""
        raise InputError(f"{inbox} has no usable readings{cause}")
    opening = f"{inbox} is read as an inbox, so each file in it counts as what it holds."
    dataset = replace(intake.dataset, summary=[opening, *receipts.notes, *problems])
    hedges = remembered_hedges(receipts.memory, 0)
    return Contents(dataset, intake.reference_inputs, hedges, problems)


def _is_evidently_inbox(folder: Path, settings: Settings) -> bool:
    """Return whether a folder is an inbox by the settings, or by a file that is clearly named.

    A name alone does not decide, since a plain folder may have a meter that is called `losses`. Nor
    does a file that a plain folder may have on purpose: a forecast that nothing blends, or any
    file if the user has named the column to read.
    """
    if settings.daily and folder.resolve() == settings.daily.inbox.resolve():
        return True
    files = _list_data_files(folder)
    if not files:
        return (folder / READINGS).is_dir()
    if settings.files.column:
        return False
    blends = settings.fleet.all_blends
    kinds = (
        kind_by_headings(file, settings)
        for file in files
        if _is_other_kind(kind_by_name(file.name, blends))
    )
    return any(_is_other_kind(kind) and (blends or kind != FORECASTS) for kind in kinds)


def _has_other_kinds(folder: Path, settings: Settings) -> bool:
    """Return whether the headings of any file directly in a folder are not those of readings."""
    kinds = (kind_by_headings(file, settings) for file in _list_data_files(folder))
    return any(map(_is_other_kind, kinds))


def _remark_on(folder: Path, settings: Settings) -> Iterator[str]:
    """Yield a sentence on each way in which a plain folder would be read otherwise as an inbox."""
    doubtful_names = [
        file.name
        for file in _list_data_files(folder)
        if _is_other_kind(kind_by_name(file.name, settings.fleet.all_blends))
    ]
    if doubtful_names:
        listed = list_first_few(doubtful_names)
        yield f"Taken for readings, although named like another kind of file: {listed}."
    if unread := [str(folder / kind) for kind in FILE_KINDS if (folder / kind).is_dir()]:
        yield f"Only an inbox's subfolders are searched, so not {list_first_few(unread)}."


def _is_other_kind(kind: str | None) -> bool:
    """Return whether a kind is known, and is not readings."""
    return kind not in (None, READINGS)


def _list_data_files(folder: Path) -> list[Path]:
    """Return the data files directly in a folder. The reader reports one that cannot be listed."""
    try:
        return sorted(
            path for path in folder.iterdir() if is_data_file(path.name) and path.is_file()
        )
    except OSError:
        return []
