"""Turn the paths that a user gave into ordinary files: folders, pipes, gzip and zip.

What is unpacked goes to a *scratch* folder, which the caller creates and deletes. Limits on size,
depth and number of members keep a decompression bomb from filling the disk.
"""

import gzip
import os
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from stream.core.errors import InputError
from stream.core.spellings import compose

# An archive may expand to a fixed number of bytes, plus a multiple of its own size.
_EXPANSION_ALLOWANCE_BYTES = 32 << 20
_MAX_EXPANSION_RATIO = 200
_MAX_ARCHIVE_DEPTH = 3
_MAX_ARCHIVE_MEMBERS = 10_000
_BYTES_PER_READ = 1 << 20

_GZIP_MAGIC = b"\x1f\x8b"
_ZIP_MAGIC = (b"PK\x03\x04", b"PK\x05\x06")  # The second is an empty archive's.
_WORKBOOK_MEMBERS = {"[Content_Types].xml", "mimetype"}  # Of xlsx and of ods, which are zips too.
_DATA_SUFFIXES = {
    *(".csv", ".tsv", ".psv", ".txt", ".dat", ".json", ".jsonl", ".ndjson", ".xml", ".parquet"),
    *(".xlsx", ".xlsm", ".xls", ".ods", ".gz", ".zip", ".nem12", ".edi"),
}
_DAMAGE_ERRORS = (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError, ValueError)


class Source(NamedTuple):
    """An ordinary file on disk, and the name by which messages refer to it."""

    name: str
    path: Path

    @property
    def stem(self) -> str:
        """Return the file's name without its folder and its data suffixes."""
        return file_stem(self.name)

    def first_bytes(self, count: int) -> bytes:
        """Read up to `count` bytes from the start of the file."""
        with self.path.open("rb") as file:
            return file.read(count)


def file_stem(name: str) -> str:
    """Strip the folder and all data suffixes from a name: `a/usage.csv.gz` gives `usage`.

    Accents are composed, so that a file has the same stem on every operating system.
    """
    return compose(_strip_data_suffixes(PurePosixPath(name.replace("\\", "/")).name))


def reading_order(name: str) -> list[tuple[str, str]]:
    """Return the key that sorts paths into the order in which every command reads their files.

    Names are compared folder by folder, and without their data suffixes. So a name comes before
    any that extends it, as the name of a correction does. A plain sort would put a hyphen or a
    space before a dot, and the original would then undo its correction.

    Examples
    --------
    >>> sorted(["shop-2024-01-24.csv", "shop.csv"], key=reading_order)
    ['shop.csv', 'shop-2024-01-24.csv']
    """
    parts = compose(name).replace(os.sep, "/").split("/")
    return [(_strip_data_suffixes(part), part) for part in parts if part != "."]


def _strip_data_suffixes(name: str) -> str:
    """Strip all data suffixes from a name that has no folder."""
    while True:
        stem, _, extension = name.rpartition(".")
        if not stem or f".{extension.lower()}" not in _DATA_SUFFIXES:
            return name
        name = stem


def unpack(
    paths: Sequence[str | Path], scratch: Path, *, keeps_order: bool = False
) -> Iterator[Source]:
    """Yield every data file in some paths, in `reading_order`, however the paths are ordered.

    Parameters
    ----------
    paths
        Files, folders, pipes, archives, or `-` for standard input. Subfolders are not searched.
    scratch
        A folder for unpacked copies. It must last as long as the files are in use.
    keeps_order
        Whether to take the paths in the order in which they are given, and not by name.

    Raises
    ------
    InputError
        If a path is unreadable or empty, or an archive is damaged or past a limit.
    """
    names = list(dict.fromkeys(map(str, paths)))
    if not keeps_order:
        names.sort(key=reading_order)
    for name in names:
        for source in _list_sources(name, scratch):
            yield from _Extractor(source, scratch).extract(source, depth=0)


def _list_sources(name: str, scratch: Path) -> list[Source]:
    """Return the files that one path stands for, with archives still packed."""
    path = Path(name)
    try:
        if path.is_dir():
            return _list_folder(name)
        if name != "-" and path.is_file():
            path.open("rb").close()  # Fail here, with a clear message, if it is not readable.
            return [Source(name, path)]
        return [_copy_pipe(name, scratch)]
    except OSError as error:
        raise InputError(f"cannot read {name}: {(error.strerror or str(error)).lower()}") from None


def _list_folder(name: str) -> list[Source]:
    """Return the data files directly inside a folder. Raise `InputError` if it has none."""
    entries = sorted(Path(name).iterdir(), key=lambda entry: reading_order(entry.name))
    files = [entry for entry in entries if entry.is_file() and is_data_file(entry.name)]
    if not files:
        raise InputError(f"{name} is a folder with no data files in it")
    return [Source(str(file), file) for file in files]


def _copy_pipe(name: str, scratch: Path) -> Source:
    """Copy standard input or a named pipe to a file, since a pipe can be read only once."""
    with _create_scratch_file(scratch) as copy:
        if name == "-":
            shutil.copyfileobj(sys.stdin.buffer, copy)
        else:
            with Path(name).open("rb") as pipe:
                shutil.copyfileobj(pipe, copy)
    return Source("stdin" if name == "-" else name, Path(copy.name))


def _create_scratch_file(scratch: Path) -> IO[bytes]:
    """Create a file that lasts as long as the scratch folder does."""
    return tempfile.NamedTemporaryFile(dir=scratch, delete=False)


def is_data_file(name: str) -> bool:
    """Return whether an entry of a folder or an archive may hold data, judging by its name."""
    path = PurePosixPath(name)
    is_hidden = path.name.startswith((".", "~$")) or "__MACOSX" in path.parts
    is_documentation = path.stem.lower() in ("readme", "license", "licence")
    return not is_hidden and not is_documentation and path.suffix.lower() in {*_DATA_SUFFIXES, ""}


class _Extractor:
    """Unpacks the nested archives of one file, within one budget of bytes for all of them."""

    def __init__(self, outermost: Source, scratch: Path) -> None:
        """Set the budget from the size of the outermost file."""
        self._outermost = outermost
        self._scratch = scratch
        self._bytes_left = _max_expanded_bytes(outermost.path.stat().st_size)

    def extract(self, source: Source, depth: int) -> Iterator[Source]:
        """Yield the files in an archive that is `depth` levels down, or any other file itself."""
        magic = source.first_bytes(4)
        if not magic:
            raise InputError(f"{source.name} is empty")
        if not magic.startswith((_GZIP_MAGIC, *_ZIP_MAGIC)):
            yield source
            return
        if depth == _MAX_ARCHIVE_DEPTH:
            raise InputError(
                f"{source.name}: archives are nested more than {_MAX_ARCHIVE_DEPTH} deep"
            )
        try:
            members = self._unzip(source) if magic in _ZIP_MAGIC else [self._gunzip(source)]
        except InputError:
            raise
        except _DAMAGE_ERRORS as error:
            raise InputError(f"{source.name} is damaged or cut short: {error}") from None
        for member in members:
            if member is source:  # A workbook.
                yield member
            else:
                yield from self.extract(member, depth + 1)

    def _gunzip(self, source: Source) -> Source:
        """Decompress a gzip file into the scratch folder."""
        with source.path.open("rb") as packed, gzip.open(packed) as unpacked:
            return Source(source.name, self._copy_within_budget(unpacked, packed.tell))

    def _unzip(self, source: Source) -> list[Source]:
        """Extract a zip's data files into the scratch folder. Return a workbook as it is."""
        with zipfile.ZipFile(source.path) as archive:
            members = archive.infolist()
            if len(members) > _MAX_ARCHIVE_MEMBERS:
                raise InputError(f"{source.name} holds more than {_MAX_ARCHIVE_MEMBERS} files")
            if sum(member.file_size for member in members) > self._bytes_left:
                raise self._too_large_error()
            if _WORKBOOK_MEMBERS & set(archive.namelist()):
                return [source]
            archive_bytes = source.path.stat().st_size
            extracted = []
            for member in sorted(members, key=lambda member: reading_order(member.filename)):
                if not member.is_dir() and is_data_file(member.filename):
                    with archive.open(member) as unpacked:
                        path = self._copy_within_budget(unpacked, lambda: archive_bytes)
                    extracted.append(Source(f"{source.name}/{member.filename}", path))
        if not extracted:
            raise InputError(f"{source.name} holds no data files")
        return extracted

    def _copy_within_budget(
        self, unpacked: IO[bytes] | gzip.GzipFile, packed_bytes: Callable[[], int]
    ) -> Path:
        """Copy a decompressing stream to a scratch file, stopping as soon as it is too large.

        `packed_bytes` returns how many compressed bytes the output so far has come from.
        """
        with _create_scratch_file(self._scratch) as copy:
            while block := unpacked.read(_BYTES_PER_READ):
                self._bytes_left -= copy.write(block)
                if self._bytes_left < 0 or copy.tell() > _max_expanded_bytes(packed_bytes()):
                    raise self._too_large_error()
        return Path(copy.name)

    def _too_large_error(self) -> InputError:
        """Return the error for an archive that expands past the limit."""
        return InputError(
            f"{self._outermost.name} expands to more than {_MAX_EXPANSION_RATIO} times its size,"
            " which is the limit; if it is real data, unpack it first"
        )


def _max_expanded_bytes(packed_bytes: int) -> int:
    """Return the size to which so many compressed bytes may expand."""
    return _EXPANSION_ALLOWANCE_BYTES + _MAX_EXPANSION_RATIO * packed_bytes
