"""Build the `ModelConstants` that all meters of one layout share.

A layout is the settings that size a meter's arrays. A lead is a number of intervals ahead, and an
anchor is a lead that has its own weights. A learner is one member of the ensemble in `stages.base`.

The base model forecasts a day ahead, and the correction adjusts its forecast at each lead. A
covariate is an input that is known ahead, such as the wind. A level is a quantile's probability.
The prior is a small network, trained on other meters, that adjusts a forecast.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from stream.core import limits
from stream.core.compiled import Array
from stream.maths.hidden_layer import random_layer
from stream.model.arrays.arithmetic import HALF_HOURS_PER_DAY
from stream.model.arrays.layout import Layout
from stream.model.arrays.presets import Preset
from stream.model.arrays.state import ModelConstants
from stream.model.inputs import base, correction, covariates
from stream.model.stages import coverage_correction, coverage_steps, prior, quantile_calibration
from stream.model.stages.correction import learned_inputs, persistence

# Stored weights fit only the hidden layers that these seeds give.
_HIDDEN_LAYER_SEED = 2016
_COVARIATE_LAYER_SEED = 2026
_HARMONICS_DTYPE = np.dtype(
    [("sine", "f4"), ("cosine", "f4"), ("double_sine", "f4"), ("double_cosine", "f4")]
)


def constants_for(layout: Layout) -> ModelConstants:
    """Return a layout's constants. Layouts that differ only in their inputs share them."""
    return _build_constants(replace(layout, covariates=(), outside_forecasts=()))


@lru_cache(maxsize=256)
def _build_constants(layout: Layout) -> ModelConstants:
    """Compute a layout's constants. `ModelConstants` describes each."""
    spec = layout.spec
    preset = layout.preset
    per_day = layout.per_day
    anchors = np.array(layout.anchors)
    leads = np.maximum(np.arange(anchors[-1] + 1), 1)  # Tables by lead treat lead 0 as lead 1.
    if layout.has_prior:
        prior_lag_days = preset.prior_lag_days
        prior_widths, prior_weights = prior.load_network(spec.preset)
    else:
        prior_lag_days = ()
        prior_widths, prior_weights = prior.NO_NETWORK
    return ModelConstants.from_values(
        per_day=per_day,
        leads=spec.leads,
        reach=layout.reach,
        refit_intervals=layout.refit_intervals,
        retained_intervals=layout.retained_intervals,
        mwh_per_value=float(spec.mwh_per_value),
        publish_every=spec.publish_every,
        min_value=-np.inf if spec.min_value is None else spec.min_value,
        max_value=np.inf if spec.max_value is None else spec.max_value,
        floor=spec.bounds[0],
        ceiling=spec.bounds[1],
        curtail_below=-np.inf if spec.curtail_below is None else spec.curtail_below,
        upper_level=layout.upper_level,
        calibration_rates=quantile_calibration.step_sizes(layout),
        blend_rate=preset.blend_rate * HALF_HOURS_PER_DAY / per_day,
        is_calibrated=int(layout.is_calibrated),
        nodes_per_anchor=preset.nodes_per_anchor,
        refit_days=preset.refit_days,
        anchors=anchors,
        band_starts=np.cumsum([0, *(anchors + layout.retained_intervals)]),
        anchor_positions=_anchor_positions(anchors, leads),
        node_anchor_positions=coverage_correction.node_anchor_positions(layout),
        trial_rules=coverage_steps.rules_by_lead(layout, leads),
        trial_speeds=coverage_steps.speeds_by_level(layout, coverage_correction.CORRECTED_LEVELS),
        node_speeds=coverage_steps.speeds_by_node(layout),
        hidden_layers=_hidden_layers(preset),
        covariate_layers=_covariate_layers(preset),
        day_harmonics=_day_harmonics(per_day),
        correction_inputs=learned_inputs(layout),
        correction_defaults=_correction_defaults(layout),
        persistence=np.array([persistence(lead, per_day) for lead in leads], np.float32),
        prior_lag_days=np.array(prior_lag_days, np.int64),
        prior_widths=prior_widths,
        prior_weights=prior_weights,
        prior_day_weights=prior.arrange_day_weights(prior_widths, prior_weights),
        quantile_levels=np.array(spec.levels),
        crps_weights=_crps_weights(spec.levels),
    )


def _anchor_positions(anchors: Array, leads: Array) -> Array:
    """Return each lead's fractional position among the anchors, on a logarithmic scale."""
    anchor_numbers = np.arange(len(anchors))
    positions = np.interp(np.log(leads), np.log(anchors), anchor_numbers)
    positions[anchors] = anchor_numbers  # Exactly, whatever the rounding.
    return np.asarray(positions)


def _hidden_layers(preset: Preset) -> Array:
    """Return each learner's random hidden layer for the base's own inputs."""
    seeds = range(_HIDDEN_LAYER_SEED, _HIDDEN_LAYER_SEED + preset.ensemble_size)
    input_count = base.INPUTS.hidden_count
    return np.array(
        [random_layer(input_count, preset.hidden_nodes, seed, preset.hidden_gain) for seed in seeds]
    )


def _covariate_layers(preset: Preset) -> Array:
    """Return each learner's random hidden weights for as many covariates as a meter can have."""
    shape = (
        limits.MAX_COVARIATES,
        preset.ensemble_size,
        covariates.HIDDEN_COUNT,
        preset.hidden_nodes,
    )
    deviation = preset.hidden_gain / np.sqrt(base.INPUTS.hidden_count)
    by_covariate = np.random.RandomState(_COVARIATE_LAYER_SEED).normal(0, deviation, shape)
    return np.ascontiguousarray(by_covariate.swapaxes(0, 1))


def _day_harmonics(per_day: int) -> Array:
    """Return the first two harmonics of each time of day, as records."""
    angle = 2 * np.pi * np.arange(per_day) / per_day
    columns = [np.sin(angle), np.cos(angle), np.sin(2 * angle), np.cos(2 * angle)]
    return np.column_stack(columns).astype(np.float32).view(_HARMONICS_DTYPE).ravel()


def _correction_defaults(layout: Layout) -> Array:
    """Return each anchor's default weights of the learned inputs of the correction."""
    at_any_lead = np.append(correction.ORIGIN.default_weights, correction.TARGET.default_weights)
    at_short_leads = np.append(
        correction.ORIGIN.short_lead_weights, correction.TARGET.short_lead_weights
    )
    shortness = np.array([persistence(lead, layout.per_day) for lead in layout.anchors])
    defaults = at_any_lead + shortness[:, None] * at_short_leads
    return np.asarray(defaults[:, learned_inputs(layout)])


def _crps_weights(levels: tuple[float, ...]) -> Array:
    """Return each quantile level's weight in the continuous ranked probability score (CRPS).

    The weights follow the trapezoid rule, with no loss at the levels 0 and 1.
    """
    order = np.argsort(levels)
    padded = np.concatenate([[0], np.array(levels)[order], [1]])
    weights = np.empty(len(levels))
    weights[order] = (padded[2:] - padded[:-2]) / 2
    return weights
