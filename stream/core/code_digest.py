"""Digest the code that a compiled function can see: its module, and all that this imports.

numba's own cache checks only the file that defines a function, and not the files of the functions
and constants that it uses. The digest here covers those too. It is taken of syntax trees without
their docstrings, so it ignores comments, docstrings, formatting, file times and the install path.

Parsing the model takes half a second. So each file's summary is stored under a digest of its bytes,
and a later start only reads and hashes the files.

A file is not read at the moment of its import. So if it changes under a running process, as in an
upgrade, nothing tells which of its versions is running. That process then gets digests of its own,
with which it neither loads the kernels of other code nor stores its own for other processes.
"""

import ast
import hashlib
import json
import sys
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from stream.core.kernel_store import KernelStore

_DIGEST_CHARACTERS = 20
_ANY_ENDING = "*"  # Ends the name of an import whose remainder is computed at run time.


class _Summary(NamedTuple):
    """What matters of one source file."""

    code_digest: str
    imports: list[str]  # Dotted names. Those of relative imports start with dots.


def short_digest(*parts: object) -> str:
    """Return a digest of some values' `repr`, short enough for a file's name."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:_DIGEST_CHARACTERS]


class CodeDigests:
    """Digests source files together with the modules of one package that they import."""

    def __init__(self, package: Path, store: KernelStore, imported_epoch_ns: int = 0) -> None:
        """Take the package's folder, and the store that keeps the summaries of files.

        `imported_epoch_ns` is when this process began to import the package, if it runs that code.
        """
        self._imported_epoch_ns = imported_epoch_ns
        self._package = package
        self._store = store
        self._files: dict[Path, tuple[str, set[Path]]] = {}
        self._modules: dict[str, Path] = {}
        for path in package.rglob("*.py"):
            self._modules[self._dotted_name(path).removesuffix(".__init__")] = path
        # A summary depends on Python's syntax trees, and on how this module reads them.
        self._method = sys.implementation.cache_tag.encode() + Path(__file__).read_bytes()

    def digest(self, *sources: Path) -> str:
        """Return a digest that changes with the code of any of `visible_files(*sources)`.

        It is unlike any other if one of those files has changed since the package was imported.
        """
        visible = self.visible_files(*sources)
        if self._imported_epoch_ns and any(map(self._has_changed_since_import, visible)):
            return short_digest(uuid.uuid4())
        return short_digest(
            sorted((self._dotted_name(path), self._read(path)[0]) for path in visible)
        )

    def visible_files(self, *sources: Path) -> set[Path]:
        """Return some files, and those of the package that they import, directly or not."""
        found = set(sources)
        unread = list(sources)
        while unread:
            _, imported = self._read(unread.pop())
            unread.extend(imported - found)
            found |= imported
        return found

    def _has_changed_since_import(self, path: Path) -> bool:
        """Return whether a source file has been written or removed since the import.

        A time in the future comes from a wrong clock, and would otherwise count in every process.
        """
        try:
            status = path.stat()
        except OSError:
            return True
        # An installer can keep a file's time of modification, but not its time of change.
        times_epoch_ns = (status.st_mtime_ns, status.st_ctime_ns)
        return any(self._imported_epoch_ns < at <= time.time_ns() for at in times_epoch_ns)

    def _dotted_name(self, path: Path) -> str:
        """Return a file's path from the package's parent, or its stem if it lies elsewhere."""
        package_parts = self._package.parts
        if path.parts[: len(package_parts)] != package_parts:
            return path.stem
        return ".".join((*path.parts[len(package_parts) - 1 : -1], path.stem))

    def _read(self, path: Path) -> tuple[str, set[Path]]:
        """Return the digest of a file's own code, and the files that it imports directly."""
        if path not in self._files:
            summary = self._load_summary(path)
            imported = {file for name in summary.imports for file in self._resolve(name, path)}
            self._files[path] = (summary.code_digest, imported)
        return self._files[path]

    def _load_summary(self, path: Path) -> _Summary:
        """Return the stored summary of a source file, making and storing it if there is none."""
        source = path.read_bytes()
        name = f"{hashlib.sha256(self._method + source).hexdigest()[:_DIGEST_CHARACTERS]}.summary"
        if stored := self._store.read(name):
            return _Summary(*json.loads(stored))
        summary = _summarise(ast.parse(source, path))
        self._store.write(name, json.dumps(summary).encode())
        return summary

    def _resolve(self, name: str, importer: Path) -> Iterator[Path]:
        """Yield the package's files that an import runs, with those of the enclosing packages."""
        if level := len(name) - len(name.lstrip(".")):
            name = ".".join([*self._dotted_name(importer).split(".")[:-level], name[level:]])
        if name.endswith(_ANY_ENDING):
            start = name.removesuffix(_ANY_ENDING)
            yield from (path for other, path in self._modules.items() if other.startswith(start))
        while name:
            if name in self._modules:
                yield self._modules[name]
            name = name.rpartition(".")[0]


def _summarise(tree: ast.Module) -> _Summary:
    """Return the digest of a module's code, and the names that it imports."""
    imports: set[str] = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef):
            if ast.get_docstring(node, clean=False) is not None:
                del node.body[0]
        else:
            imports.update(_imported_names(node))
    return _Summary(short_digest(ast.dump(tree)), sorted(imports))


def _imported_names(node: ast.AST) -> list[str]:
    """Return what a node imports, if it is an import statement or a call of `import_module`."""
    match node:
        case ast.Import(names=names):
            return [alias.name for alias in names]
        case ast.ImportFrom(module=module, names=names, level=level):
            start = "." * level + (f"{module}." if module else "")
            return [start + alias.name for alias in names]
        case ast.Call(func=ast.Name(id="import_module") | ast.Attribute(attr="import_module")):
            match node.args:
                case [ast.Constant(value=str(name))]:
                    return [name]
                case [ast.JoinedStr(values=[ast.Constant(value=str(start)), *_])]:
                    return [start + _ANY_ENDING]
            return [_ANY_ENDING]
    return []
