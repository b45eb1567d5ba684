"""The runner of the manual's pages fails when a page is wrong, or has a block that it cannot run."""

import subprocess

import pytest

from tests.support.page_blocks import shows
from tests.support.page_runner import PageRunner


@pytest.mark.parametrize(
    ("markdown", "cause"),
    [
        ("```toml\nunit = 'MW'\n```", "no test runs this block"),
        ("```\nwattcast run\n```", "no test runs this block"),
        ("A paragraph.\n\n    wattcast run", "no test runs this block"),
        ("1. A step:\n\n    ~~~ruby\n    puts 1\n    ~~~", "no test runs this block"),
        ("```text\nThe output of nothing.\n```", "no test runs this block"),
        ("<!-- test: skip -->\n```sh\ntrue\n```", "no test runs this block"),
        ("<!-- test: exit 3 -->\nA paragraph.", "no block follows"),
        ("```sh\nfalse\ntrue\n```", "exited with 1"),
        ("```sh\nfalse | cat\n```", "exited with 1"),
        ("```sh\nwattcast sample - --no-such-flag\n```", "exited with 2"),
        ("<!-- test: exit 3 -->\n```sh\ntrue\n```", "exited with 0"),
        ("```python\nprint('late')\n```\n```text\nok\n```", "printed:\nlate"),
        ("```sh\npip install '.[no-such-extra]'\n```", "no-such-extra"),
    ],
)
def test_a_wrong_page_fails(tmp_path, markdown, cause):
    with pytest.raises(AssertionError, match=cause), PageRunner(tmp_path) as reader:
        reader.follow(markdown)


def test_a_target_that_make_lacks_fails(tmp_path):
    with pytest.raises(subprocess.CalledProcessError), PageRunner(tmp_path) as reader:
        reader.follow("```sh\nmake no-such-target\n```")


@pytest.mark.parametrize(
    ("printed", "is_shown"),
    [
        ("Read.\nBuy 210.2 kWh (32%) for 2016-09-13, version 1.", True),
        ("Buy  198 kWh (35%)\nfor 2016-09-13, version 1.", True),
        ("Buy 2,102.0 kWh (32%) for 2016-09-13, version 1.", False),
        ("Buy 210.2 MWh (32%) for 2016-09-13, version 1.", False),
        ("Buy 210.2 kWh (32%) for 2016-09-14, version 1.", False),
        ("Buy 210.2 kWh (32%) for 2016-09-13, version 2.", False),
        ("Buy 210.2 kWh (32%) for 2016-09-13, version 1.\nA warning.", False),
    ],
)
def test_only_spacing_gaps_and_figures_may_differ_from_what_is_shown(printed, is_shown):
    assert shows("...\nBuy 210.2 kWh (32%) for 2016-09-13, version 1.", printed) == is_shown
