"""The list of the stages, and the functions that take a reading through all of them.

A stage is a module of the model that declares its own arrays. Its `update` learns a new reading,
and its `revise` replaces a reading that it has learned. To add a stage, write its module in
`stages` and name it here. Its arrays are then allocated, stored and resized, and its `update` and
`revise` are called if it has them.
"""

from collections.abc import Callable
from functools import reduce
from importlib import import_module
from typing import Any

from stream.core.compiled import inlined
from stream.model.arrays.state import ModelConstants, State

# Stages learn a reading in this order, and their arrays lie in it. Changing the order of the arrays
# makes every stored snapshot load more slowly, through `allocation.carry_over`.
_STAGE_NAMES = (
    "validation",
    "window",
    "fences",
    "regime",
    "load_level",
    "training_rows",
    "profile",
    "special_days",
    "calendar_effects",
    "festival_effects",
    "clock_change",
    "known_effects",
    "weather_forecast",
    "price_response",
    "temperature",
    "covariates",
    "interval_features",
    "base",
    "correction",
    "error_scale",
    "band",
    "coverage_trials",  # It compares with the calibration as that was before the reading.
    "coverage_correction",
    "quantile_calibration",
    "peaks",
    "power_curve",
    "generation",
    "potential_output",
    "output_limits",
    "capacity_tracking",
    "availability",
    "weather_response",
    "prior",
    "long_memory",
    "outside_forecasts",
    "expert_trials",
    "aggregation",
    "mix_calibration",
    "scoring",
)
STAGES = tuple(import_module(f"stream.model.stages.{name}") for name in _STAGE_NAMES)

StageFunction = Callable[[State, ModelConstants, Any], None]


def _chain(first: StageFunction, second: StageFunction) -> StageFunction:
    """Return a compiled function that calls two stage functions in turn."""

    def call_both(state: State, constants: ModelConstants, observation: Any) -> None:
        """Pass the same arguments to both."""
        first(state, constants, observation)
        second(state, constants, observation)

    # numba names machine code after the function, so each link needs a name of its own.
    stage_name = second.__module__.rpartition(".")[2]
    call_both.__qualname__ = f"{second.__name__}_up_to_{stage_name}"
    return inlined(call_both)


def _chain_stages(function_name: str) -> StageFunction:
    """Return a compiled function that calls the named function of each stage that has one.

    Compiled code cannot loop over different functions, so the calls are chained at import.
    """
    functions: list[StageFunction] = [
        getattr(stage, function_name) for stage in STAGES if hasattr(stage, function_name)
    ]
    return reduce(_chain, functions)


update_stages = _chain_stages("update")  # Takes an `Observation`.
revise_stages = _chain_stages("revise")  # Takes a `RevisedObservation`.
