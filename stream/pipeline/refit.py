"""The weekly AsySVR refit of stage 4."""

import numpy as np

from stream.calendar import Page
from stream.maths.asymmetric import fit_asymmetric
from stream.pipeline import margin
from stream.pipeline.presets import Preset
from stream.pipeline.state import Shape, State

_REFIT_TOLERANCE = 1e-3  # The duality gap, as a share of the loss. Weights are then within 0.001.


def refit_is_due(m: State, shape: Shape) -> bool:
    """Weekly, on a day that differs from meter to meter, and early in a meter's life."""
    head = m.head[0]
    return bool((head["last"] + head["stagger"]) // shape.per_day % 7 == 0 or head["chunks"] == 5)


def refit_margins(m: State, shape: Shape, preset: Preset, page: Page) -> None:
    """Refit both AsySVRs of each anchor on the window.

    The penalty is on the distance from last week's weights, which so carry a longer memory than
    the window has.
    """
    upper_level = float(m.head[0]["upper_level"])
    start = margin.first_weights(upper_level)
    cost, penalty = preset.margin_c * 48 / shape.per_day, np.ones(margin.INPUTS)
    for anchor, weights in enumerate(m.margin_weights):
        columns, errors = margin.margin_rows(m, shape, page, anchor)
        size = float(np.abs(errors).mean()) if len(errors) >= 2 * shape.per_day else 0.0
        if size < 1e-12:
            continue
        columns, errors = columns / size, errors / size
        for side, level in enumerate((margin.LOWER_LEVEL, upper_level)):
            prior = start[side] + preset.margin_carry * (weights[side] - start[side])
            weights[side] = prior + fit_asymmetric(
                columns,
                errors - prior @ columns,
                under=cost * level,
                over=cost * (1 - level),
                ridge=penalty,
                tolerance=_REFIT_TOLERANCE,
            )
