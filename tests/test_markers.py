"""Tests get the markers of the outside resources that their fixtures need."""

import os

import pytest

from tests.conftest import markers_for


@pytest.mark.parametrize(
    ("fixtures", "parameters", "expected"),
    [
        (["tmp_path"], {}, set()),
        (["cluster", "brokers", "page", "browser"], {}, {"kafka", "browser"}),
        (["data", "unpack_release"], {}, {"real_data", "old_release"}),
        (["store"], {"store": "postgresql"}, {"postgresql"}),
        (["store"], {"store": "sqlite"}, set()),
        (["data"], {"data": b"a parameter that hides the fixture"}, set()),
    ],
)
def test_markers_follow_from_fixtures_and_their_parameters(fixtures, parameters, expected):
    assert markers_for(fixtures, parameters) == expected


def test_subprocesses_inherit_the_check_of_types():
    assert os.environ["WATTCAST_CHECK_TYPES"] == "1"


def test_a_test_that_needs_only_python_is_in_the_quick_suite(request):
    assert request.node.get_closest_marker("quick")


@pytest.mark.long
def test_a_long_test_is_not_in_the_quick_suite(request):
    assert not request.node.get_closest_marker("quick")
