"""Streaming load forecasts and the cheapest electricity order.

The names in `__all__` are the whole public API. Each is imported when it is first used, so that
`import wattcast` and the command line start quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from wattcast.shadowing import check_packages
from wattcast.version import __version__ as __version__

check_packages()

if TYPE_CHECKING:
    from consumers.record.settlement.runs import SettlementResult
    from stream.core.errors import (
        InputError,
        RejectedError,
        SettingsError,
        StateError,
        WattcastError,
    )
    from stream.estimators.asysvr import AsySVR, QuantileRegression
    from stream.estimators.esvr import ESVR, IESVR, IIESVR
    from stream.estimators.incremental_asysvr import IncrementalAsySVR
    from stream.estimators.load_profile import StandardisedLoadProfile
    from stream.estimators.metrics import elfe, mae, mape, mdc, over_share, r2, rmse
    from stream.estimators.mmccsvr import MMCCSVR
    from wattcast.api.daily import RunResult, run
    from wattcast.api.forecaster import Forecaster
    from wattcast.api.frames.bids import bids
    from wattcast.api.frames.functions import BacktestResult, backtest, forecast
    from wattcast.api.readings import Readings, read
    from wattcast.api.results import Forecast, Schedule
    from wattcast.api.river_forecaster import RiverForecaster
    from wattcast.api.settling import settle
    from wattcast.demo.homes import load_sample
    from wattcast.output.progress import show_progress

__all__ = [
    "ESVR",
    "IESVR",
    "IIESVR",
    "MMCCSVR",
    "AsySVR",
    "BacktestResult",
    "Forecast",
    "Forecaster",
    "IncrementalAsySVR",
    "InputError",
    "QuantileRegression",
    "Readings",
    "RejectedError",
    "RiverForecaster",
    "RunResult",
    "Schedule",
    "SettingsError",
    "SettlementResult",
    "StandardisedLoadProfile",
    "StateError",
    "WattcastError",
    "backtest",
    "bids",
    "elfe",
    "forecast",
    "load_sample",
    "mae",
    "mape",
    "mdc",
    "over_share",
    "r2",
    "read",
    "rmse",
    "run",
    "settle",
    "show_progress",
]

# The public names, under the module that defines them.
_EXPORTS_BY_MODULE = {
    "consumers.record.settlement.runs": ("SettlementResult",),
    "stream.core.errors": (
        "InputError",
        "RejectedError",
        "SettingsError",
        "StateError",
        "WattcastError",
    ),
    "stream.estimators.asysvr": ("AsySVR", "QuantileRegression"),
    "stream.estimators.esvr": ("ESVR", "IESVR", "IIESVR"),
    "stream.estimators.incremental_asysvr": ("IncrementalAsySVR",),
    "stream.estimators.load_profile": ("StandardisedLoadProfile",),
    "stream.estimators.metrics": ("elfe", "mae", "mape", "mdc", "over_share", "r2", "rmse"),
    "stream.estimators.mmccsvr": ("MMCCSVR",),
    "wattcast.api.daily": ("RunResult", "run"),
    "wattcast.api.forecaster": ("Forecaster",),
    "wattcast.api.frames.bids": ("bids",),
    "wattcast.api.frames.functions": ("BacktestResult", "backtest", "forecast"),
    "wattcast.api.readings": ("Readings", "read"),
    "wattcast.api.results": ("Forecast", "Schedule"),
    "wattcast.api.river_forecaster": ("RiverForecaster",),
    "wattcast.api.settling": ("settle",),
    "wattcast.output.progress": ("show_progress",),
    "wattcast.demo.homes": ("load_sample",),
}


def __getattr__(name: str) -> Any:
    """Import the module that defines a public name, and return the object of that name."""
    for module, names in _EXPORTS_BY_MODULE.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'wattcast' has no attribute {name!r}")


def __dir__() -> list[str]:
    """List the public names, including those that have not been imported yet."""
    return [*__all__, "__version__"]
