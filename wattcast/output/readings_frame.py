"""Build a pandas or polars frame of readings whose times carry their zone.

A naive time would be taken as local by `backtest` and `forecast`, and so move every reading.
"""

import re
from importlib.util import find_spec
from typing import Any, Literal

import narwhals as nw
import numpy as np

from stream.core.errors import SettingsError

FrameLibrary = Literal["pandas", "polars"]

_UTC_OFFSET = re.compile(r"(?P<sign>[+-])(?P<hours>\d\d):(?P<minutes>\d\d)")


def build_readings_frame(columns: dict[str, Any], timezone: str, library: FrameLibrary) -> Any:
    """Return a frame of some columns, with each column of times converted to a zone.

    Parameters
    ----------
    columns
        Lists and arrays by name. An array of `datetime64` holds times in UTC.
    timezone
        The name of a place, or a UTC offset such as `-07:00`.
    library
        Whose frame to build.

    Raises
    ------
    SettingsError
        If the library is unknown or not installed, or cannot hold the zone.
    """
    if library not in ("pandas", "polars"):
        raise SettingsError(f"library must be 'pandas' or 'polars', and not {library!r}")
    if find_spec(library) is None:
        raise SettingsError(f"the frame needs {library}: install it with `pip install {library}`")
    # polars takes no times in seconds.
    times = {
        name: column.astype("datetime64[us]")
        for name, column in columns.items()
        if isinstance(column, np.ndarray) and column.dtype.kind == "M"
    }
    in_utc = nw.col(*times).dt.replace_time_zone("UTC")
    in_zone = in_utc.dt.convert_time_zone(_name_zone(timezone, library))
    return nw.from_dict(columns | times, backend=library).with_columns(in_zone).to_native()


def _name_zone(timezone: str, library: FrameLibrary) -> str:
    """Return a zone's name for a library. polars takes a UTC offset only by its IANA name."""
    offset = _UTC_OFFSET.fullmatch(timezone)
    if not offset:
        return timezone
    if offset["minutes"] == "00":
        # The IANA's names of fixed offsets have the opposite sign: UTC−7 is Etc/GMT+7.
        return f"Etc/GMT{-int(offset['sign'] + offset['hours']):+d}"
    if library == "polars":
        raise SettingsError(f"polars has no zone {timezone}; read with a place's name as timezone=")
    return timezone
