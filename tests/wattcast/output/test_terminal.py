"""How the terminal and the report write numbers and tables."""

import pytest

from wattcast.output.terminal import build_table, format_money, print_results


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.5, "0.50"),
        (-7.126, "-7.13"),
        (123.456, "123.46"),
        (999.999, "1,000"),
        (-1234567.8, "-1,234,568"),
        (0.0, "0.00"),
        (-1e-15, "0.00"),
        (-0.000456, "-0.00046"),
        (float("nan"), "–"),
        (None, "–"),
    ],
)
def test_money_below_a_thousand_has_two_decimals_unless_those_would_hide_it(value, text):
    assert format_money(value) == text


def test_a_control_character_in_a_heading_does_not_reach_the_terminal(capsys):
    print_results(build_table("Weights", ["time", "vendor\x1b[2J"], [["12:00", "50%"]]))
    printed = capsys.readouterr().out
    assert "vendor" in printed
    assert "\x1b" not in printed
