"""Compiling ahead needs no second process, and marks as ready only what has been compiled."""

import os
import sys

import numba
import pytest

from stream.core import kernel_store
from wattcast import warm_up


@pytest.fixture
def compiled_presets(tmp_path, monkeypatch):
    """Start with an empty store, and return a list of the presets that are then compiled."""
    warm_up._ready_marker("compact")  # This digests the code with the real store's summaries.
    store = kernel_store.KernelStore(tmp_path / "shipped", [tmp_path / "cache"])
    monkeypatch.setattr(kernel_store, "kernel_store", lambda: store)
    monkeypatch.setattr(warm_up.gc, "freeze", lambda: None)
    presets = []
    monkeypatch.setattr(warm_up, "_compile_usual_steps", presets.append)
    return presets


@pytest.mark.parametrize("executable", ["no-such-python", None])
def test_a_preset_is_compiled_once_though_no_assistant_can_start(
    compiled_presets, monkeypatch, executable
):
    monkeypatch.setenv("WATTCAST_CORES", "2")
    monkeypatch.setattr(sys, "executable", executable)
    warm_up.compile_once("compact")
    warm_up.compile_once("compact")
    assert compiled_presets == ["compact"]


def test_a_run_without_the_compiler_leaves_the_compiling_to_the_next(compiled_presets, monkeypatch):
    monkeypatch.setenv("WATTCAST_CORES", "1")
    with monkeypatch.context() as patch:
        patch.setattr(numba.config, "DISABLE_JIT", True)
        warm_up.compile_once("compact")
    warm_up.compile_once("compact")
    assert compiled_presets == ["compact", "compact"]


def test_compiling_deletes_the_kernels_of_an_earlier_release(compiled_presets, monkeypatch):
    monkeypatch.setenv("WATTCAST_CORES", "1")
    earlier = kernel_store.kernel_store().writable_folder() / "earlier.kernel"
    earlier.touch()
    os.utime(earlier, (0, 0))
    warm_up.compile_once("compact")
    warm_up.compile_once("compact")
    assert not earlier.exists()
    assert compiled_presets == ["compact"]
