"""The compile cache's key, numba's private parts, and the checks of types and bounds."""

import os
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

from stream.core.compiled import entry
from stream.model.arrays.state import ModelConstants
from tests.support.commands import ROOT
from tests.support.synthetic import DAY, fingerprint, load, new_engine, process, series
from wattcast.settings import load_settings

READ_A_BLOCK = """
import sys, numba, numpy as np
from stream.model.arrays.stack import stack_array
from stream.model.arrays.state import State
read = numba.njit(lambda block: block.ring[1] + len(stack_array(3)))
print(read(State.from_values(ring=np.arange(2.0))), "stream.core.numba_internals" in sys.modules)
"""


def run_python(code, **variables):
    """Run some code in a new interpreter with more environment variables, and return its result."""
    return subprocess.run(
        [sys.executable, "-c", code],
        capture_output=True,
        text=True,
        cwd=ROOT,
        env=os.environ | variables,
        check=True,
    )


@pytest.mark.long
def test_under_another_numba_it_warns_and_does_without_the_private_parts(tmp_path):
    result = run_python(
        "import numba; numba.__version__ = '0.99.0'" + READ_A_BLOCK,
        NUMBA_CACHE_DIR=str(tmp_path),
        NUMBA_BOUNDSCHECK="0",
    )
    assert result.stdout.split() == ["4.0", "False"]
    assert "speed-ups do not fit numba 0.99.0" in result.stderr


@pytest.mark.long
@pytest.mark.parametrize(("setting", "is_imported"), [("0", "False"), ("1", "True")])
def test_the_environment_turns_the_private_parts_off_without_a_warning(setting, is_imported):
    result = run_python(READ_A_BLOCK, WATTCAST_NUMBA_INTERNALS=setting, NUMBA_BOUNDSCHECK="0")
    assert result.stdout.split() == ["4.0", is_imported]
    assert not result.stderr


def test_the_settings_accept_the_variables_of_compiled_code(monkeypatch):
    defaults = load_settings(None, {})
    monkeypatch.setenv("WATTCAST_NUMBA_INTERNALS", "0")
    monkeypatch.setenv("WATTCAST_CHECK_TYPES", "1")
    assert load_settings(None, {}) == defaults


@pytest.mark.long
def test_a_row_that_does_not_exist_fails_the_bounds_check(tmp_path):
    code = """
import numba
from stream.model.arrays import pages
from stream.model.arrays.block_typing import row_bytes
from stream.model.arrays.state import State
block = State.from_values(number=5)
first_byte = numba.njit(lambda table, row_number: row_bytes(table, row_number)[0])
for step in (0, 1000, pages.MAX_ROWS_PER_PAGE):
    try:
        print(first_byte(pages.page_table(), block.row_number + step))
    except IndexError:
        print("refused")
"""
    result = run_python(code, NUMBA_CACHE_DIR=str(tmp_path), NUMBA_BOUNDSCHECK="1")
    assert result.stdout.split() == ["5", "refused", "refused"]


class Pair(NamedTuple):
    """An argument with an array inside it."""

    factor: float
    values: np.ndarray


def scaled_sum(constants, pair, offset):
    """Return a number that depends on each kind of argument that an entry takes."""
    return constants.scale * pair.factor * pair.values[0] + offset


CONSTANTS = ModelConstants.from_values(scale=2.0)
PAIR = Pair(3.0, np.ones(4))


@pytest.fixture
def checked_entry(monkeypatch):
    """Give `scaled_sum` as an entry that checks its types, after its first call."""
    monkeypatch.setenv("WATTCAST_CHECK_TYPES", "1")
    function = entry(scaled_sum)
    assert function(CONSTANTS, PAIR, 1) == 7
    return function


def test_an_entry_accepts_other_values_of_the_same_types(checked_entry):
    other_constants = ModelConstants.from_values(scale=1.0)
    assert checked_entry(other_constants, Pair(2.0, np.ones(9)), np.int64(5)) == 7


def test_an_entry_accepts_keyword_arguments(checked_entry):
    assert checked_entry(CONSTANTS, offset=2, pair=PAIR) == 8


@pytest.mark.parametrize(
    ("arguments", "parameter"),
    [
        ((CONSTANTS, Pair(3.0, np.ones(4, np.float32)), 1), "pair"),
        ((CONSTANTS, Pair(3.0, np.ones(8)[::2]), 1), "pair"),
        ((CONSTANTS, Pair(3.0, np.ones((4, 1))), 1), "pair"),
        ((ModelConstants.from_values(scale=2), PAIR, 1), "constants"),
        ((CONSTANTS, PAIR, 1.5), "offset"),
    ],
)
def test_an_entry_refuses_other_types_on_a_later_call(checked_entry, arguments, parameter):
    with pytest.raises(TypeError, match=f"scaled_sum was compiled for `{parameter}` of type"):
        checked_entry(*arguments)


def test_read_only_arrays_are_learned_and_revised_as_writable_ones_are():
    def learn_and_revise(values):
        """Return an engine that has taken the first day, and then the second in its place."""
        engine = new_engine()
        qualities = np.zeros(DAY, np.int8)
        qualities.flags.writeable = values.flags.writeable
        for day in (values[:DAY], values[DAY:]):
            process(engine, series(day)._replace(quality=qualities))
        return engine

    writable = load(2)
    read_only = np.frombuffer(writable.tobytes())
    assert fingerprint(learn_and_revise(read_only)) == fingerprint(learn_and_revise(writable))
