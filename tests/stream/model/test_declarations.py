"""A stage declares its arrays, and storing, resizing and rescaling follow from that."""

import hashlib
import pkgutil
from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest

from stream.meters.spec import MeterSpec
from stream.model import allocation, stages
from stream.model.arrays.declaration import (
    ANCHORS,
    PAST_RING,
    ArrayDeclaration,
    ScalingRule,
    load_guess,
)
from stream.model.arrays.layout import Layout
from stream.model.meter_model import MeterModel
from stream.model.stage_list import STAGES
from stream.model.stored import codec, names
from tests.support.synthetic import DAY, forecasts_for, load, new_engine, process, series


def trained_meter(**settings):
    """Return the state of a meter that has learned twelve days."""
    engine = new_engine(**settings)
    process(engine, series(load(12)))
    return engine.meter_state("m")


@pytest.fixture
def declare_array(monkeypatch):
    """Give a function that declares one more array, for the length of the test."""

    def clear_caches():
        """Forget the schemas of the old declarations."""
        allocation.block_schemas.cache_clear()
        codec._packed_schema.cache_clear()

    def declare(declaration):
        """Add a declaration."""
        monkeypatch.setitem(allocation.DECLARATIONS, declaration.name, declaration)
        clear_caches()

    yield declare
    clear_caches()


def test_a_new_array_needs_only_its_declaration(declare_array):
    """This stays in Python, since the compiled code of the process lacks the new array."""
    model = trained_meter().meter.model
    snapshot = {"meter": "m", **model.to_stored()}
    declare_array(
        ArrayDeclaration(
            "extra",
            [("load", "f4")],
            (ANCHORS, PAST_RING),
            initial={"load": load_guess},
            units={"load": ScalingRule.LOAD},
        )
    )

    layout, arrays, _ = codec._decode_format_3(snapshot)  # Without the compiled check.
    for name, array in model._arrays.by_name().items():
        assert array.tobytes() == arrays.by_name()[name].tobytes()
    assert arrays.state.extra["load"] == pytest.approx(np.full((4, 8 * DAY), model.mean_load))

    arrays.state.extra["load"][:, model.last_index % (8 * DAY)] = 3
    allocation.scale_loads(arrays.state, 2.0)
    snapshot |= codec.encode_arrays(layout, arrays)
    arrays = codec._decode_format_3(snapshot).arrays
    longer = replace(layout, retained_days=20)
    extra = allocation.carry_over(arrays.by_name(), model._position, longer).state.extra["load"]
    assert extra.shape[1] > 20 * DAY
    assert extra[:, model.last_index % extra.shape[1]].tolist() == [6] * 4


def test_no_two_stages_declare_the_same_name():
    assert sum(len(stage.ARRAYS) for stage in STAGES) == len(allocation.DECLARATIONS)


def test_every_module_that_declares_arrays_is_listed_as_a_stage():
    found = pkgutil.iter_modules(stages.__path__, prefix=f"{stages.__name__}.")
    modules = [import_module(module.name) for module in found]
    assert {module for module in modules if hasattr(module, "ARRAYS")} == set(STAGES)


def test_every_stage_that_learns_a_reading_can_also_revise_it():
    with_update = {stage for stage in STAGES if hasattr(stage, "update")}
    assert with_update
    assert with_update == {stage for stage in STAGES if hasattr(stage, "revise")}


@pytest.mark.parametrize(
    ("preset", "digest"),
    [
        ("precise", "0e57ed6e0471cffd"),
        ("compact", "c49a7970003a77e3"),
        ("member", "75eb1b97af23e8f4"),
    ],
)
def test_the_stored_schema_does_not_change_by_accident(preset, digest):
    """A new array or field may change these digests. A change of name in the code must not."""
    layout = Layout(MeterSpec(preset=preset), allocation.INPUT_COUNTS, ("wind",), retained_days=3)
    assert hashlib.sha256(codec._packed_schema(layout)).hexdigest()[:16] == digest


def test_stored_names_convert_back_to_the_names_in_the_code():
    arrays = MeterModel.create("m", MeterSpec(), 0, 1.0)._arrays.by_name()
    restored = names.with_code_names(names.with_stored_names(arrays))
    assert {name: array.dtype for name, array in restored.items()} == {
        name: array.dtype for name, array in arrays.items()
    }


@pytest.mark.parametrize("preset", ["compact", "precise"])
def test_retaining_a_longer_past_changes_no_forecast(preset):
    values = load(40)
    values[[300, 900]] = np.nan
    values[30 * DAY :] *= 1.5
    without_past = forecasts_for(values, preset=preset, restate_days=0)
    with_past = forecasts_for(values, preset=preset, restate_days=28)
    np.testing.assert_allclose(without_past, with_past, rtol=1e-5)


def test_the_upper_edge_follows_a_later_setting():
    model = trained_meter(over_price=100, under_price=300).meter.model
    model.change_settings(trained_meter(over_price=100, under_price=900).meter.model.spec)
    assert model._constants.upper_level == pytest.approx(0.9)


def test_a_copy_under_another_name_forecasts_alike_and_ends_its_chunks_as_that_meter():
    engine = new_engine()
    process(engine, series(load(12)), series(load(12), meter="other"))
    model = engine.meters["m"].model
    copy = model.copy(name="other")
    assert copy.name == "other"
    assert (copy.predict(4) == model.predict(4)).all()
    assert copy.chunk_end_index == engine.meters["other"].model.chunk_end_index
    assert copy.chunk_end_index != model.chunk_end_index
