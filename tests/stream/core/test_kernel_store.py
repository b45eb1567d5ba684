"""The folders that keep compiled code, and the processor that the code is made for."""

import pytest

from stream.core.kernel_store import KernelStore
from stream.core.numba_internals.processor import choose_processor

X86 = "x86_64-unknown-linux-gnu"
# The instruction sets of x86-64-v3 in the x86-64 System V ABI, by LLVM's names.
LEVEL_3 = [
    "cx16",
    "sahf",
    "popcnt",
    "sse3",
    "sse4.1",
    "sse4.2",
    "crc32",
    "ssse3",
    "avx",
    "avx2",
    "bmi",
    "bmi2",
    "f16c",
    "fma",
    "lzcnt",
    "movbe",
    "xsave",
]


@pytest.fixture
def blocked(tmp_path):
    """Give a folder that not even root can create, since its parent is a file."""
    (tmp_path / "file").touch()
    return tmp_path / "file" / "folder"


def test_a_shipped_file_is_read_without_creating_any_folder(tmp_path):
    KernelStore(tmp_path / "none", [tmp_path / "shipped"]).write("name", b"code")
    assert KernelStore(tmp_path / "shipped", [tmp_path / "cache"]).read("name") == b"code"
    assert not (tmp_path / "cache").exists()


def test_a_file_goes_to_the_first_folder_that_can_be_written(tmp_path, blocked):
    folders = [blocked, tmp_path / "second", tmp_path / "third"]
    KernelStore(tmp_path / "shipped", folders).write("name", b"code")
    assert list(tmp_path.glob("*/name")) == [tmp_path / "second" / "name"]


def test_with_no_writable_folder_a_file_lasts_for_the_process(tmp_path, blocked):
    store = KernelStore(tmp_path / "shipped", [blocked])
    store.write("name", b"code")
    assert store.read("name") == b"code"


@pytest.mark.parametrize("damage", [lambda b: b[:-1], lambda b: b[:-1] + b"?", lambda b: b""])
def test_a_damaged_file_counts_as_missing_and_can_be_replaced(tmp_path, damage):
    store = KernelStore(tmp_path / "shipped", [tmp_path])
    store.write("name", b"code")
    (tmp_path / "name").write_bytes(damage((tmp_path / "name").read_bytes()))
    assert store.read("name") is None
    store.write("name", b"code")
    assert store.read("name") == b"code"


def test_a_failed_write_is_no_error_and_leaves_nothing_behind(tmp_path):
    (tmp_path / "name").mkdir()
    KernelStore(tmp_path / "shipped", [tmp_path]).write("name", b"code")
    assert [path.name for path in tmp_path.iterdir()] == ["name"]


def test_x86_processors_since_2013_share_one_target():
    haswell = choose_processor(X86, "haswell", dict.fromkeys(LEVEL_3, True) | {"avx512f": False})
    zen = choose_processor(X86, "znver4", dict.fromkeys([*LEVEL_3, "avx512f"], True))
    assert haswell == zen == (X86, "x86-64-v3", "")


@pytest.mark.parametrize("missing", LEVEL_3)
def test_a_processor_that_lacks_any_of_those_instructions_gets_code_without_them(missing):
    processor = choose_processor(X86, "haswell", dict.fromkeys(LEVEL_3, True) | {missing: False})
    assert processor.name == "haswell"
    assert f"-{missing}" in processor.features.split(",")
