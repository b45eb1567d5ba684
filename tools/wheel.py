"""Build a platform wheel that has the compiled kernels in it: `python -m tools.wheel [FOLDER]`.

The wheel is the one that `pip wheel .` builds, plus the folder `stream/kernels`. Its tag names this
Python and this platform. An install that cannot use the kernels, because of its processor or its
release of numba, ignores them and compiles its own.

Kernels that are already in the cache are not compiled again.
"""

import argparse
import sys
from pathlib import Path
from typing import Any

import numba
from hatchling.builders.wheel import WheelBuilder

from stream.core.compiled import load_numba_internals
from stream.core.kernel_store import PACKAGE, SHIPPED_FOLDER, kernel_store
from wattcast.warm_up import load_everything, warm_up

_CHECKOUT = PACKAGE.parent


class _PlatformWheelBuilder(WheelBuilder):
    """Builds the project's wheel with every file of the kernel store that this process has used."""

    def get_default_build_data(self) -> dict[str, Any]:
        """Add the kernels to the wheel's files, and ask for the tag of this platform."""
        folder = SHIPPED_FOLDER.relative_to(_CHECKOUT)
        by_name = {path.name: path for path in kernel_store().used_files}
        kernels = {str(by_name[name]): (folder / name).as_posix() for name in sorted(by_name)}
        platform = {"force_include": kernels, "infer_tag": True, "pure_python": False}
        return super().get_default_build_data() | platform


def main() -> None:
    """Compile what is not cached, build the wheel, and print its path."""
    parser = argparse.ArgumentParser(description="Build a wheel with the compiled kernels in it.")
    parser.add_argument("folder", nargs="?", default="dist", help="where to write it: dist")
    folder = Path(parser.parse_args().folder).absolute()
    internals = load_numba_internals()
    if internals is None or numba.config.BOUNDSCHECK:
        sys.exit(
            "A wheel needs the numba that pyproject.toml names, with neither NUMBA_BOUNDSCHECK nor"
            " WATTCAST_NUMBA_INTERNALS=0."
        )
    warm_up()
    load_everything()  # After this, the store knows exactly which files a worker needs.
    builder = _PlatformWheelBuilder(str(_CHECKOUT))
    (wheel,) = builder.build(directory=str(folder), versions=["standard"])
    print(
        f"The kernels are for the processor {internals.target_processor().name}.", file=sys.stderr
    )
    print(wheel)


if __name__ == "__main__":
    main()
