"""The base stage's IESVR and II-ESVR steps give what the public estimators give on the same rows."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import wattcast
from stream.maths.hidden_layer import design_matrix
from stream.model.arrays.presets import PRESETS, RidgeSettings
from stream.model.inputs.base import INPUTS
from stream.model.maintenance import chunk
from stream.model.stages import base, training_rows
from tests.support.synthetic import load, new_engine, process, series

RIDGE_PENALTY = 3.0


class IESVROnModelLayer(wattcast.IESVR):
    """An IESVR with the model's hidden layer and direct inputs. A row's last column is its weight."""

    def __init__(self, layer, column_count):
        """Use a given hidden layer, for design rows of `column_count` columns."""
        super().__init__(nodes=column_count - 1, C=1 / RIDGE_PENALTY)
        self.model_layer = layer

    def _design(self, rows):
        """Return the hidden nodes and the inputs of each row, times the root of its weight."""
        inputs = np.ascontiguousarray(rows[:, :-1])
        return design_matrix(self.model_layer, inputs, True, inputs) * np.sqrt(rows[:, -1:])


def as_frame(rows):
    """Return rows as a frame whose columns stay in order when the estimators sort them by name."""
    return pd.DataFrame(rows).rename(columns="{:03}".format)


@pytest.mark.long
def test_each_learner_is_an_iesvr_and_the_ensemble_is_their_ii_esvr(monkeypatch):
    recorded_chunks = []
    learn_chunk = chunk._learn_chunks

    def record_and_learn(state, constants, *other_arguments):
        """Record the rows that a chunk is about to add."""
        copy = state.copy()
        taken = training_rows.take_chunk(copy, constants.per_day)
        if len(taken.indices):
            recorded_chunks.append(base.build_rows(copy, constants, taken))
        return learn_chunk(state, constants, *other_arguments)

    preset = PRESETS["precise"]
    no_forgetting = RidgeSettings(np.inf, penalty=RIDGE_PENALTY, cold_start_penalty=0.0)
    monkeypatch.setitem(PRESETS, "precise", replace(preset, ensemble_ridge=no_forgetting))
    monkeypatch.setattr(chunk, "_learn_chunks", record_and_learn)
    engine = new_engine(preset="precise")
    process(engine, series(load(12)))
    model = engine.meters["m"].model
    weights = model._state.base_weights

    ensemble = wattcast.IIESVR(members=preset.ensemble_size)
    layers = model._constants.hidden_layers
    ensemble._models = [IESVROnModelLayer(layer, weights.shape[1]) for layer in layers]
    for designs, _, rows in recorded_chunks:
        # A ridge towards default weights is a plain ridge on what those leave of the targets.
        inputs = designs[0, :, preset.hidden_nodes :]
        targets = (rows.targets - inputs @ INPUTS.default_weights) * np.sqrt(rows.weights)
        ensemble.learn_many(as_frame(np.column_stack([inputs, rows.weights])), targets)

    queries = np.column_stack([inputs, np.ones(len(inputs))])
    by_defaults = inputs @ INPUTS.default_weights
    by_learner = np.einsum("lrc,lc->lr", designs, weights)
    assert len(recorded_chunks) >= 11
    by_estimator = ensemble.predict_many(as_frame(queries)).to_numpy() + by_defaults
    assert by_estimator == pytest.approx(by_learner.mean(axis=0), abs=1e-7)
    for estimator, predictions in zip(ensemble._models, by_learner, strict=True):
        assert estimator._predict(queries) + by_defaults == pytest.approx(predictions, abs=1e-7)
