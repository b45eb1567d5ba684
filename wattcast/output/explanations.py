"""Print the rows of `wattcast explain` as tables that are narrow enough to read.

A file of explanations has about twenty columns, which a terminal would fold in the middle of their
numbers. So each meter and gate gets a table of its own, without the components that are zero
throughout, and the weights of its experts get a second one.
"""

from collections.abc import Mapping, Sequence
from datetime import datetime
from itertools import groupby
from operator import itemgetter
from typing import Any

from stream.scheduling.drafting import WEIGHT_PREFIX
from wattcast.output import terminal

_LABEL_COLUMNS = ("meter", "time", "lead", "gate")


def print_explanations(rows: Sequence[Mapping[str, Any]]) -> None:
    """Print each meter's components at each gate, and its experts' weights if it has several.

    Each of `rows` has the cells of one interval, by the names of `attribution_columns`.
    """
    if not rows:
        terminal.print_message("There is no order to explain at these leads.")
    for (meter, gate), group in groupby(rows, itemgetter("meter", "gate")):
        intervals = list(group)
        subject = f"{meter}, {gate}" if gate else meter
        shown = [
            name
            for name in intervals[0]
            if name not in _LABEL_COLUMNS
            and (name == "order" or any(row[name] for row in intervals))
        ]
        weights = [name for name in shown if name.startswith(WEIGHT_PREFIX)]
        amounts = [name for name in shown if name not in weights]
        amounts.sort(key=lambda name: name == "order")  # The sum follows all of its terms.
        cells = (
            [_format_time(row), row["lead"], *(terminal.format_amount(row[n]) for n in amounts)]
            for row in intervals
        )
        header = ["time", "lead", *amounts]
        terminal.print_results(terminal.build_table(f"Explanations: {subject}", header, cells))
        if set(weights) - {f"{WEIGHT_PREFIX}own"}:
            cells = (
                [_format_time(row), *(terminal.format_percent(row[name]) for name in weights)]
                for row in intervals
            )
            header = ["time", *(name.removeprefix(WEIGHT_PREFIX) for name in weights)]
            terminal.print_results(terminal.build_table(f"Weights: {subject}", header, cells))


def _format_time(row: Mapping[str, Any]) -> str:
    """Return the start of a row's interval, without its seconds."""
    return datetime.fromisoformat(row["time"]).isoformat(timespec="minutes")
