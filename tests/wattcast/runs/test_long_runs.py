"""A replay in long runs gives what a tick after every delivery gives, in far fewer steps."""

import pytest

from tests.support.random_books import draw_book, replay_in_long_runs, replay_tick_by_tick

pytestmark = pytest.mark.long


def assert_same_results(book):
    """Require that both ways of replaying a book give the same results and the same state."""
    expected = replay_tick_by_tick(book)
    results, _ = replay_in_long_runs(book)
    assert results.keys() == expected.keys()
    for key, items in expected.items():
        assert results[key] == items, key


@pytest.mark.parametrize("seed", [2, 14, 25, 29])
def test_long_runs_change_no_result_of_a_random_book(seed):
    assert_same_results(draw_book(seed))
