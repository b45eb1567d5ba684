"""Weigh the evidence on each column of numbers, and choose the load only where that is clear.

A table can hold one column of load, several that make up one meter's net load, or a meter in each
column. A column's *flow* is what its name says of the energy's direction. A *component* is one
tariff or one phase of a flow. A column is *blank* if its first rows have no value.

The *evidence* on a column is what its name and its first cells show, and a *candidate* is a column
that is being considered as load, given as its `ColumnEvidence`. *Feed-in* is energy exported to the
grid. A name is *generic* if it has only words such as "total load", and so names no meter.
"""

import re
from itertools import pairwise
from typing import Literal, NamedTuple

from producers.files.cells import numbers, vocabulary
from producers.files.tables.header import TableHeader
from stream.core.text_matching import matching_key, split_words
from stream.core.units import is_energy

Flow = Literal["import", "feed-in", "generation", "load", "unnamed"]

_NUMBERED_COMPONENT = re.compile(  # T1, L2, or a tariff's OBIS code such as 1.8.1.
    r"(?<![a-z])[tl][ _]?[1-6](?!\d)|\b[12]\.8\.[1-9]", re.IGNORECASE
)
_LABEL_KEYS = ("tariff", "register", "device")  # Numbers under these names are codes.
_MAX_PLACEHOLDER_LENGTH = 5
# An unnamed column is an id if it repeats one long whole number in more than so many rows.
_CONSTANT_ID_ROWS = 20
_MIN_ID_DIGITS = 5
# The thresholds of `columns_take_turns`.
_MAX_TARIFFS = 6
_MIN_ROWS_FOR_TURNS = 24
_MIN_SHARE_IN_USE = 0.9
_MIN_SWITCHES = 3
# Among more columns than this, the only one named as load may be just one meter of many.
_MAX_COLUMNS_AROUND_A_LOAD = 3


class ColumnEvidence(NamedTuple):
    """What the name and the first cells of a column of numbers show."""

    column: int
    name: str
    is_ruled_out: bool  # As gas, money, a forecast, an id, or another quantity.
    flow: Flow
    is_component: bool
    meter: str  # The meter that its name may stand for. Empty if the name is generic.
    is_blank: bool
    is_power: bool


class LoadChoice(NamedTuple):
    """The columns of load: those of one meter, or one for each meter."""

    columns: list[int]
    is_meter_per_column: bool = False


def gather_evidence(header: TableHeader, column: int, is_forecast: bool) -> ColumnEvidence | None:
    """Return the evidence on a column, or None if it holds something other than numbers.

    `is_forecast` allows a column that is named as a forecast. Otherwise such a column is ruled out.
    """
    name = header.names[column]
    # A meter may have nothing but gaps in the first rows.
    is_blank = bool(name) and all(
        len(cell) <= _MAX_PLACEHOLDER_LENGTH and numbers.is_placeholder(cell)
        for cell in header.sample_cells(column)
    )
    if not (is_blank or header.is_numeric(column)):
        return None
    flow = _flow_in_name(name)
    return ColumnEvidence(
        column,
        name,
        is_ruled_out=_name_rules_out(name, is_forecast) or _holds_ids(header, column, flow),
        flow=flow,
        is_component=_is_component(name),
        meter=vocabulary.meter_in_column_name(name),
        is_blank=is_blank,
        is_power=_is_power(name),
    )


def choose_load(evidence: list[ColumnEvidence], has_meter_column: bool) -> LoadChoice | None:
    """Choose the columns of load, or return None if the user has to.

    The first of these that fits is chosen: the columns of one meter's net load, the only column
    with values, the only one that is named as a load, a meter in each column, and the only one that
    is named as a load among columns that are all blank.

    Parameters
    ----------
    evidence
        On each column of numbers that has no other role.
    has_meter_column
        Whether a column names each row's meter, in which case columns cannot be meters.
    """
    possible = [candidate for candidate in evidence if not candidate.is_ruled_out]
    filled = [candidate for candidate in possible if not candidate.is_blank]
    filled = [candidate for candidate in filled if candidate.name] or filled
    informative = [
        candidate
        for candidate in possible
        if candidate in filled or (candidate.is_blank and candidate.flow != "unnamed")
    ]
    if len(informative) > 1 and (net_columns := _choose_net_load(informative)):
        return _choice_of(net_columns)

    named_loads = _with_flow(filled, "load", "import")
    generic_loads = [candidate for candidate in named_loads if not candidate.meter]
    are_meters = not has_meter_column and _look_like_meters(possible)
    if len(filled) == 1 and (generic_loads or not are_meters):
        return _choice_of(filled)
    if len(generic_loads) == 1:
        return _choice_of(generic_loads)
    if len(named_loads) == 1 and (has_meter_column or len(filled) <= _MAX_COLUMNS_AROUND_A_LOAD):
        return _choice_of(named_loads)
    if are_meters:
        return _choice_of(possible, is_meter_per_column=True)
    late_loads = _with_flow(possible, "load")
    if not filled and len(late_loads) == 1:
        return _choice_of(late_loads)
    return None


def columns_take_turns(header: TableHeader, columns: list[int]) -> bool:
    """Return whether nearly every row has a load in just one of the columns, as tariffs do."""
    if len(columns) > _MAX_TARIFFS or len(header.sample) < _MIN_ROWS_FOR_TURNS:
        return False
    in_use = [
        [bool(re.search("[1-9]", row[column])) for column in columns] for row in header.sample
    ]
    counts_in_use = [sum(row) for row in in_use]
    switches = sum(row != next_row for row, next_row in pairwise(in_use))
    return (
        max(counts_in_use) == 1
        and sum(counts_in_use) > _MIN_SHARE_IN_USE * len(counts_in_use)
        and switches >= _MIN_SWITCHES
    )


def _flow_in_name(name: str) -> Flow:
    """Return the flow that a column's name states."""
    if vocabulary.is_export(name):
        if vocabulary.GENERATION.found_in(name) and not vocabulary.FEED_IN.found_in(name):
            return "generation"
        return "feed-in"
    if vocabulary.is_import(name):
        return "import"
    return "load" if vocabulary.LOAD.found_in(name) else "unnamed"


def _name_rules_out(name: str, is_forecast: bool) -> bool:
    """Return whether a column's name shows that its numbers are not electric load.

    The name of a forecast rules a column out, unless `is_forecast` allows forecasts.
    """
    is_weekday_tariff = vocabulary.stated_unit(name) and vocabulary.TARIFF.found_in(name)
    return (
        vocabulary.is_other_quantity(name)
        or vocabulary.MONEY.found_in(name)
        or vocabulary.NOT_LOAD.found_in(name)
        or (vocabulary.CALENDAR.found_in(name) and not is_weekday_tariff)
        or (vocabulary.FORECAST.found_in(name) and not is_forecast)
        or matching_key(name) in _LABEL_KEYS
    )


def _holds_ids(header: TableHeader, column: int, flow: Flow) -> bool:
    """Return whether a column's numbers are ids: very long, or constant and not named as a flow."""
    if header.most_cells_pass(column, numbers.is_long_id):
        return True
    cells = header.sample_cells(column)
    is_constant = len(cells) > _CONSTANT_ID_ROWS and len(set(cells)) == 1
    return (
        flow == "unnamed" and is_constant and len(cells[0]) >= _MIN_ID_DIGITS and cells[0].isdigit()
    )


def _is_component(name: str) -> bool:
    """Return whether a column's name is that of one tariff or one phase."""
    return (
        vocabulary.TARIFF.found_in(name)
        or vocabulary.PHASE.found_in(name)
        or bool(_NUMBERED_COMPONENT.search(name))
    )


def _is_power(name: str) -> bool:
    """Return whether a column's unit, or else its metering symbol, is of power."""
    if stated := vocabulary.stated_unit(name):
        return not is_energy(stated.unit)
    return vocabulary.metering_symbol(name).startswith("P")


def _with_flow(candidates: list[ColumnEvidence], *flows: Flow) -> list[ColumnEvidence]:
    """Return the candidates that have one of some flows."""
    return [candidate for candidate in candidates if candidate.flow in flows]


def _choice_of(chosen: list[ColumnEvidence], *, is_meter_per_column: bool = False) -> LoadChoice:
    """Return the choice of these candidates' columns."""
    return LoadChoice([candidate.column for candidate in chosen], is_meter_per_column)


def _look_like_meters(candidates: list[ColumnEvidence]) -> bool:
    """Return whether several columns each have a name of their own, as different meters would."""
    meters = {candidate.meter for candidate in candidates}
    have_distinct_names = len(meters) == len(candidates) > 1 and "" not in meters
    are_flows_of_one_site = any(
        candidate.flow in ("import", "feed-in") or candidate.meter.lower() in vocabulary.SITE_FLOWS
        for candidate in candidates
    )
    # One load is often given twice, in energy and in power.
    is_given_twice = len(candidates) == 2 and candidates[0].is_power != candidates[1].is_power
    return have_distinct_names and not are_flows_of_one_site and not is_given_twice


def _choose_net_load(candidates: list[ColumnEvidence]) -> list[ColumnEvidence] | None:
    """Return the columns that make up one meter's net load, if the names show that they do."""
    mains = [candidate for candidate in candidates if "mains" in split_words(candidate.name)]
    if mains:  # The other columns are the circuits that the mains feed.
        return mains
    loads = _with_flow(candidates, "load")
    nets = [load for load in loads if not load.meter and "net" in split_words(load.name)]
    if len(nets) == 1 and len(loads) > 1 and _with_flow(candidates, "feed-in", "generation"):
        return nets  # The file has done the subtraction.
    sides = _split_into_sides(candidates)
    if sides is None:
        return None
    consumed, exported = sides
    consumed_columns = _columns_of_one_flow(consumed)
    exported_columns = _columns_of_one_flow(exported)
    if not consumed or consumed_columns is None or exported_columns is None:
        return None
    chosen = consumed_columns + exported_columns
    return chosen if len(chosen) > 1 or len(consumed) > 1 else None


def _split_into_sides(
    candidates: list[ColumnEvidence],
) -> tuple[list[ColumnEvidence], list[ColumnEvidence]] | None:
    """Return the columns to add and those to subtract, or None if they may be of several meters."""
    imports = _with_flow(candidates, "import")
    feed_ins = _with_flow(candidates, "feed-in")
    if imports and feed_ins:  # Any consumption and generation are behind the meter.
        return imports, feed_ins
    generation = _with_flow(candidates, "generation")
    unnamed = _with_flow(candidates, "unnamed")
    unnamed_components = [candidate for candidate in unnamed if candidate.is_component]
    has_unexplained_column = len(unnamed) > len(unnamed_components)
    is_clear_pair = bool(imports) and len(generation) == 1
    if has_unexplained_column and not is_clear_pair:
        return None
    consumed = imports or _with_flow(candidates, "load") or unnamed_components
    if len(consumed) > 1 and any(load.meter and not load.is_component for load in consumed):
        return None
    if feed_ins:
        return consumed, feed_ins
    if any(vocabulary.SYSTEM_LOAD.found_in(load.name) for load in consumed):
        return consumed, []  # A grid's generation is not to be taken from its load.
    return consumed, generation


def _columns_of_one_flow(candidates: list[ColumnEvidence]) -> list[ColumnEvidence] | None:
    """Return a flow's one total column, or else its components. Energy is preferred to power.

    The result is None if several columns could each be the total.
    """
    preferred = [candidate for candidate in candidates if not candidate.is_power] or candidates
    totals = [candidate for candidate in preferred if not candidate.is_component]
    if len(totals) > 1:
        return None
    return totals or preferred
