"""Read the arrays of a format 2 snapshot, and convert them to format 3's.

What this module says of format 2 must never change. All names here are stored names: `names` maps
format 3's to the code's. Format 2 had no schema, so its shapes follow from the layout. Before any
size that this module reads from a `Layout` or a preset is changed, its old value must be copied
here.

To look up a stored name, apply `_SPLIT_ARRAYS` and `_RENAMED_FIELDS`, and then see `names`. The
stage that declares the array gives each field's meaning and unit. The comments here gloss the names
that cannot be found in that way.

A layout is the settings that size a meter's arrays, and a block is a buffer that holds many arrays.
A lead is a number of intervals ahead, and `reach` is the furthest lead. An anchor is a lead that
has its own weights. A band is a lower and an upper quantile of the load around an anchor's
forecast. The base load is the day-ahead forecast, and a ring is a circular buffer over intervals. A
policy is a way to choose the amount to buy. A tally is a table of sums of errors and costs: see
`stream.core.tallies`. The docstring of `stream.model` defines the other terms.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from stream.core.compiled import Array
from stream.maths.ridge import statistics_size
from stream.model.arrays.block import BlockSchema
from stream.model.arrays.layout import Layout
from stream.model.arrays.rings import ring_indices
from stream.model.reading_status import ACCEPTED, ESTIMATED, IMPOSSIBLE
from stream.model.stages.correction import learned_inputs
from stream.model.stages.scoring import forecast_ring_start
from stream.model.stored.names import rename_fields
from stream.model.stored.planes import arrays_from_planes

_ArrayRow = tuple[Any, ...]  # An array's name, its type, and then the length of each axis.

_WINDOW_DAYS = 28
_LAG_INTERVALS = 4
_DAY_TYPES = 3
_CALIBRATED_LEVELS = 14
_ORDER_POLICY, _EXPECTED_POLICY, _LAST_WEEK_POLICY, _POLICY_COUNT = range(4)


def record_type(*groups: tuple[str, str]) -> np.dtype[Any]:
    """Return a structured type from pairs of a type code and space-separated field names."""
    return np.dtype([(name, code) for code, names in groups for name in names.split()])


# The meter's single values, which today's `progress`, `load_level`, `fences`, `regime` and
# `validation` share out. `chunks` is the age in days, and `stagger` is today's `chunk_offset`.
# `factor` is what a new regime multiplies the load by. Four fields are in none of those arrays:
# - `day`: the local day that is being scored, in days since 1970.
# - `half_done`: 1 while the newest interval still awaited its forecast.
# - `odd_weather`: a count of rejected temperatures.
# - `upper_level`: the quantile level of the band's upper edge, which the layout now gives.
_HEAD = record_type(
    ("i8", "last first learned readings chunks stagger day missing doubts doubted_at repeats"),
    ("i8", "flat_after regime_from return_from status is_steady has_zeros half_done odd_weather"),
    ("i8", "drifts"),
    ("f8", "centre scale noise day_noise newest factor evidence lowest highest low_fence"),
    ("f8", "high_fence floor upper_level"),
)
# The features that mark an interval as hard to forecast: an atypical day (`special`), heat, sun,
# unusual covariates (`odd_weather`), and disagreement among the base's models (`dissent`).
_DIFFICULTIES = (("?", "special"), ("i1", "heat sun odd_weather dissent"))
# One past interval: the load that the models used, its base load and its profile load (`usual`).
_HISTORY = record_type(("f4", "load base usual"), *_DIFFICULTIES)
# One interval's entries in today's `features` and `temperatures`. `slotwise` and `quick` are the
# base load by the slot model and by the short-memory model. A `warmth` is a moving average of
# the temperature, in °C.
_PLAN = record_type(
    ("f4", "base slotwise quick usual bias recent_bias day_load week_load day_mean day_departure"),
    ("f4", "day_residual week_residual temperature warmth slow_warmth day_temperature day_warmth"),
    ("i2", "slot year_day"),
    ("i1", "weekday"),
    ("?", "holiday holiday_before off_before"),
    *_DIFFICULTIES,
)
# A "driver" is a covariate. `bent` is its nonlinear form, and a `departure` is a form minus the
# form's profile. The prefix `day_` means a day earlier. See `stages.covariates`.
_COVARIATE_FORMS = ("f4", "value bent fast slow rise")
_COVARIATE = record_type(
    _COVARIATE_FORMS,
    ("f4", "departure bent_departure fast_departure slow_departure rise_departure"),
    ("f4", "day_rise_departure day_departure day_bent_departure day_fast_departure"),
    ("f4", "day_slow_departure"),
    ("?", "known"),
)
_COVARIATE_PROFILE = record_type(_COVARIATE_FORMS, ("i1", "count"), ("?", "is_borrowed"))
_COVARIATE_SCALE = record_type(("f8", "mean size count"), ("?", "is_sun is_temperature is_fixed"))
_DAY_TALLY = record_type(
    ("i2", "n over nonzero"), ("f4", "cost loss absolute squared relative pinball crps")
)
# One retained interval: its index, its two prices per MWh, and the local day that has its score.
_PRICED = record_type(("i8", "index"), ("f4", "over_price under_price"), ("i4", "day"))

# From an array of format 2 to those of format 3 that took some of its fields.
_SPLIT_ARRAYS = {
    "head": ("frontier", "level", "fences", "regime", "checks"),
    "history": ("past",),
    "plans": ("plans", "air"),
}
# From a field of those arrays in format 2 to its name in format 3.
_RENAMED_FIELDS = {
    "stagger": "offset",
    "regime_from": "since",
    "low_fence": "low",
    "high_fence": "high",
    "dissent": "disagreement",
    "warmth": "smoothed",
    "slow_warmth": "slow_smoothed",
    "day_warmth": "day_smoothed",
}


def _base_input_count(layout: Layout) -> int:
    """Return the number of the base's inputs, with those of the covariates."""
    return layout.input_counts.base + len(layout.covariates) * layout.input_counts.per_covariate


def _state_arrays(layout: Layout) -> list[_ArrayRow]:
    """List the arrays of the first block, which has the readings, features and weights."""
    preset = layout.preset
    counts = layout.input_counts
    per_day = layout.per_day
    days = layout.spec.reach_days
    anchors = len(layout.anchors)
    covariates = len(layout.covariates)
    inputs = _base_input_count(layout)
    planned = 2 * layout.reach + per_day + _LAG_INTERVALS
    correction_bins = min(preset.correction_bins, per_day)
    correction_inputs = counts.correction_origin + counts.correction_target
    return [
        ("head", _HEAD, 1),
        ("window", record_type(("f4", "value"), ("i1", "status")), _WINDOW_DAYS * per_day),
        ("history", _HISTORY, layout.refit_intervals),
        ("plans", _PLAN, days, planned),
        ("trend", record_type(("f4", "fast medium slow")), layout.reach + per_day + _LAG_INTERVALS),
        ("profile", record_type(("f4", "mean"), ("i1", "count")), _DAY_TYPES, per_day),
        ("slot_bias", record_type(("f4", "working off recent")), per_day),
        ("peaks", "f4", per_day),
        ("offsets", "f4", per_day),
        ("usual_temperature", "f4", per_day),
        ("thermometers", record_type(("f4", "last"), ("i4", "doubts")), days + 1),
        ("drivers", _COVARIATE, days, planned, covariates),
        ("drivers_now", _COVARIATE, covariates),
        ("driver_profiles", _COVARIATE_PROFILE, covariates, _DAY_TYPES, per_day),
        ("driver_scales", _COVARIATE_SCALE, covariates),
        ("base_weights", "f8", preset.ensemble_size, preset.hidden_nodes + inputs),
        ("slot_weights", "f4", min(preset.slot_bins, per_day), inputs),
        ("quick_weights", "f4", min(preset.short_memory_bins, per_day), inputs),
        ("lead_weights", "f4", anchors, correction_bins, correction_inputs),
        ("issued", "f4", anchors, layout.refit_intervals + layout.reach),
        ("bands", record_type(("f4", "low width to_peak to_latest")), sum(layout.anchors)),
        ("band_starts", "i8", anchors + 1),  # Where each anchor's ring starts in `bands`.
        ("spread", record_type(("f8", "fast slow size count bias upside")), anchors),
        ("slot_spread", record_type(("f4", "absolute upside")), anchors, per_day),
        ("margin_weights", "f4", anchors, 2, counts.band),
        ("blend", record_type(("f8", "share power")), anchors, 2),
        ("ladder", "f8", anchors, _CALIBRATED_LEVELS),
    ]


def _score_arrays(layout: Layout, *, has_interval_prices: bool) -> list[_ArrayRow]:
    """List the arrays of the second block, which has the published forecasts and their scores.

    Only a meter with prices for single intervals kept `priced`, `errors` and `past_days`. It kept
    them for `restate_days`, so that a late price could change a score. `errors[interval, tally row,
    policy]` is the reading minus the amount that the policy bought, in the meter's unit.
    """
    spec = layout.spec
    forecasts = spec.leads * (spec.leads + 1) // 2 if spec.publish_every else 0
    scheduled = (spec.reach_days + 2) * layout.per_day if spec.has_gates else 0
    tally_shape = (spec.leads + 1, _POLICY_COUNT)
    retained_days = (spec.restate_days or 0) if has_interval_prices else 0
    return [
        ("pending", record_type(("f4", "expected order")), forecasts),
        ("pending_quantiles", "f4", forecasts, len(spec.levels) if spec.quantiles else 0),
        ("scheduled", record_type(("i8", "index"), ("f4", "expected order")), scheduled),
        ("today", _DAY_TALLY, *tally_shape),
        ("lifetime", record_type(("i4", "n over"), ("f8", "cost")), *tally_shape),
        ("priced", _PRICED, retained_days * layout.per_day),
        ("errors", "f4", retained_days * layout.per_day, *tally_shape),
        ("past_days", _DAY_TALLY, retained_days + 2 if retained_days else 0, *tally_shape),
    ]


def _statistics_arrays(layout: Layout) -> list[_ArrayRow]:
    """List the arrays of the third block, which has the ridge models' sufficient statistics."""
    preset = layout.preset
    per_day = layout.per_day
    inputs = _base_input_count(layout)
    ensemble_size = statistics_size(preset.hidden_nodes + inputs)
    correction_shape = (len(layout.anchors), min(preset.correction_bins, per_day))
    return [
        ("base_statistics", preset.ensemble_dtype, preset.ensemble_size, ensemble_size),
        ("slot_statistics", "f4", min(preset.slot_bins, per_day), statistics_size(inputs)),
        ("quick_statistics", "f4", min(preset.short_memory_bins, per_day), statistics_size(inputs)),
        ("lead_statistics", "f4", *correction_shape, statistics_size(len(learned_inputs(layout)))),
    ]


@lru_cache(maxsize=64)
def block_schemas(layout: Layout, *, has_interval_prices: bool) -> list[BlockSchema]:
    """Return the schemas of the three blocks that format 2 stored for a layout."""
    blocks = (
        _state_arrays(layout),
        _score_arrays(layout, has_interval_prices=has_interval_prices),
        _statistics_arrays(layout),
    )
    return [
        BlockSchema((name, np.dtype(dtype), tuple(shape)) for name, dtype, *shape in arrays)
        for arrays in blocks
    ]


def read_arrays(
    stored_blocks: list[bytes], layout: Layout, *, has_interval_prices: bool
) -> dict[str, Array]:
    """Return the arrays of a format 2 snapshot."""
    schemas = block_schemas(layout, has_interval_prices=has_interval_prices)
    return arrays_from_planes(stored_blocks, schemas)


def to_format_3(old: dict[str, Array]) -> dict[str, Array]:
    """Return format 2's arrays as format 3's, for a layout that retains no past.

    The results may lack arrays and fields, or have more, as `allocation.carry_over` allows.
    """
    head = old["head"]
    new = dict(old)
    del new["past_days"]  # See `copy_retained_scores`.
    for old_name, new_names in _SPLIT_ARRAYS.items():
        renamed = old[old_name].view(rename_fields(old[old_name].dtype, _RENAMED_FIELDS))
        new.update(dict.fromkeys(new_names, renamed))
    new["loads"] = old["history"]["load"]
    new["open_day"] = head["day"]
    new["odd_temperatures"] = head["odd_weather"]

    new["frontier"] = head.view(rename_fields(head.dtype, {"half_done": "planned"})).copy()
    new["frontier"]["planned"] = head["last"]

    window = np.zeros(len(old["window"]), record_type(("f4", "value"), ("i1", "status quality")))
    window[["value", "status"]] = old["window"]
    window["quality"] = old["window"]["status"] == ESTIMATED
    new["window"] = window
    new["rows"] = _training_rows(old)
    return new


def _training_rows(old: dict[str, Array]) -> Array:
    """Return format 3's `rows`: which of the last day's intervals the statistics hold."""
    head = old["head"]
    window = old["window"]
    history = old["history"]
    per_day = len(old["peaks"])
    indices = ring_indices(per_day, int(head["last"][0]))
    is_accepted = window["status"][indices % len(window)] == ACCEPTED
    is_learned = (indices <= head["learned"]) & is_accepted
    rows = np.zeros(per_day, record_type(("f4", "load"), ("?", "is_kept")))
    rows["load"] = np.where(is_learned, history["load"][indices % len(history)], np.nan)
    rows["is_kept"] = indices >= head["first"]
    return rows


def copy_retained_scores(
    old: dict[str, Array], new: dict[str, Array], retained_intervals: int
) -> None:
    """Copy the past that format 2 kept for late prices into format 3's arrays `new`.

    Format 2 kept each forecast's error, from which this recovers the forecast.
    """
    newest_index = int(old["head"]["last"][0])
    is_current = old["priced"]["index"] > newest_index - len(old["priced"])
    priced = old["priced"][is_current]
    indices = priced["index"]
    readings = old["window"][indices % len(old["window"])]
    values = np.where(readings["status"] == IMPOSSIBLE, np.nan, readings["value"].astype(float))
    amounts = values[:, None, None] - old["errors"][is_current]  # [interval, tally row, policy]

    outcomes = new["outcomes"]
    positions = indices % retained_intervals
    for field in ("index", "day", "over_price", "under_price"):
        outcomes[field][positions] = priced[field]
    outcomes["value"][positions] = values
    outcomes["last_week"][positions] = np.fmax.reduce(amounts[:, :, _LAST_WEEK_POLICY], axis=1)

    schedule = new["scheduled"]
    if len(schedule):
        schedule["index"][indices % len(schedule)] = indices
        _copy_forecasts(amounts[:, 0], indices, schedule)
    for lead in range(1, amounts.shape[1]):
        start = forecast_ring_start(retained_intervals, lead)
        ring = new["pending"][start : start + lead + retained_intervals]
        if len(ring):
            _copy_forecasts(amounts[:, lead], indices, ring)

    open_day = int(old["head"]["day"][0])
    for day in range(open_day + 1 - len(old["past_days"]), open_day):
        tally = new["past_days"][day % len(new["past_days"])]
        tally[list(_DAY_TALLY.names or ())] = old["past_days"][day % len(old["past_days"])]


def _copy_forecasts(amounts: Array, indices: Array, ring: Array) -> None:
    """Write the order and the expected load of `amounts[interval, policy]` to a ring."""
    ring["order"][indices % len(ring)] = amounts[:, _ORDER_POLICY]
    ring["expected"][indices % len(ring)] = amounts[:, _EXPECTED_POLICY]
