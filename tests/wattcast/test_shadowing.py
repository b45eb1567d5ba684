import subprocess
import sys

import pytest


@pytest.mark.parametrize("name", ["stream.py", "consumers.py", "producers/__init__.py"])
def test_a_users_file_that_hides_a_package_is_named(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True), (tmp_path / name).touch()
    (tmp_path / "script.py").write_text("import wattcast")
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    theirs = tmp_path / name.removesuffix("/__init__.py")
    assert f"ImportError: {theirs} hides Wattcast's own package" in done.stderr
