"""The weekly AsySVR refit of stage 4."""

import numpy as np

from stream.basics.compiled import Array
from stream.maths.asymmetric import minimise
from stream.meters.calendar import CalendarRows
from stream.pipeline.arrays.presets import Preset
from stream.pipeline.arrays.state import Shape, State
from stream.pipeline.stages import margin

_REFIT_TOLERANCE = 1e-2  # The duality gap, as a share of the loss.


def refit_is_due(state: State, shape: Shape) -> bool:
    """Weekly, on a day that differs from meter to meter, and early in a meter's life."""
    head = state.head[0]
    return bool((head["last"] + head["stagger"]) // shape.per_day % 7 == 0 or head["chunks"] == 5)


def refit_margins(state: State, shape: Shape, preset: Preset, calendar: CalendarRows) -> None:
    """Refit both AsySVRs of each anchor on the history.

    The penalty is on the distance from last week's weights, which so carry a longer memory than
    the history has.
    """
    levels = margin.LOWER_LEVEL, float(state.head[0]["upper_level"])
    start, week = margin.first_weights(levels[1]), int(state.head[0]["last"]) // (7 * shape.per_day)
    for anchor, (lead, weights) in enumerate(
        zip(shape.anchors.tolist(), state.margin_weights, strict=True)
    ):
        columns, errors = margin.margin_rows(state, shape, calendar, anchor)
        if len(errors) < 2 * shape.per_day:
            continue
        for side, level in enumerate(levels):
            stride = preset.margin_strides[side == 0 or lead not in (1, shape.per_day)]
            rows, cost = (
                np.arange(week % stride, len(errors), stride),
                preset.margin_c * stride * 48 / shape.per_day,
            )
            prior = start[side] + preset.margin_carry * (weights[side] - start[side])
            change = fit_change(
                columns.take(rows, 1), errors[rows], prior, cost * level, cost * (1 - level)
            )
            weights[side] = prior + change


def fit_change(columns: Array, errors: Array, prior: Array, under: float, over: float) -> Array:
    """AsySVR of what the prior weights leave, on errors of unit mean size."""
    (inputs, count), size = columns.shape, np.abs(errors).mean() + 1e-12
    scaled, left = columns / size, (errors - prior @ columns) / size
    return minimise(
        scaled, left, np.full(count, under), np.full(count, over), np.ones(inputs), _REFIT_TOLERANCE
    )
