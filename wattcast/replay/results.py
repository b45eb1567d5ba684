"""A replay's scores, for people and for programs."""

from collections.abc import Iterator
from typing import Any

from rich.table import Table

from producers.files.loads import Load
from producers.files.summary import counted
from stream.meters.spec import MeterSpec
from stream.pipeline.stages.scoring import SCHEDULE
from wattcast.output.terminal import amount, percent, saving, table
from wattcast.replay.scoreboard import Scoreboard
from wattcast.settings import Settings

_HEADER = ("Lead", "Order", "Expected", "Saving", "Last week", "Saving", "Over-share", "MAPE")
_COSTLIEST = 10


def usual_leads(spec: MeterSpec) -> list[int]:
    """The next interval, three hours, half a day, and the furthest."""
    leads = {1, spec.per_day // 8, spec.per_day // 2, spec.per_day, spec.leads}
    return sorted(lead for lead in leads if lead <= spec.leads)


def assumptions(loads: list[Load], settings: Settings) -> list[str]:
    """What the figures rest on that the files did not settle."""
    specs = [settings.fleet.spec_for(load.meter, load.hints) for load in loads]
    tariffs = dict.fromkeys(
        f"{spec.over_price:g} per MWh for a surplus and {spec.under_price:g} for a shortfall"
        + " outside the price bands" * bool(spec.price_bands)
        for spec in specs
    )
    quoted = f", where {settings.prices.name} has none" if settings.prices else ""
    said = [f"Prices: {'; '.join(tariffs)}{quoted}."]
    if any(load.unit is None for load in loads):
        said.append("The unit is not stated, so kWh is assumed. Costs depend on it: pass --unit.")
    if any(load.has_temperature for load in loads):
        said.append("Observed temperature stands in for its forecast, which flatters the result.")
    if not any(load.has_holidays or spec.holidays for load, spec in zip(loads, specs, strict=True)):
        said.append("No public holidays are known; --holidays adds them.")
    return said


def as_json(board: Scoreboard, leads: list[int] | None) -> dict[str, Any]:
    """Scores by meter and lead, of schedules, and by group."""
    meters = board.meters()
    return {
        "scores": [
            {"meter": tally.name} | score
            for tally in meters
            for score in tally.scores(leads or range(1, tally.spec.leads + 1))
        ],
        "schedules": [{"meter": t.name} | score for t in meters for score in t.scores([SCHEDULE])],
        "groups": [
            {"group": tally.spec.group, "meters": tally.meters} | score
            for tally in board.groups()
            for score in tally.scores([*(leads or range(1, tally.spec.leads + 1)), SCHEDULE])
        ],
    }


def _cells(score: dict[str, Any]) -> list[str]:
    cells = [amount(score["mdc"])]
    for baseline in (score["expected_mdc"], score["last_week_mdc"]):
        cells += [amount(baseline), percent(saving(score["mdc"], baseline))]
    return [*cells, percent(score["over_share"]), percent(score["mape"] / 100)]


def as_tables(board: Scoreboard, leads: list[int] | None) -> Iterator[Table | str]:
    """Costs by lead for each group, and a fleet's costliest meters."""
    if not board.meters():
        yield "Nothing was scored: no forecast's interval had a reading in the scored span."
    for tally in board.groups():
        scores = tally.scores([*(leads or usual_leads(tally.spec)), SCHEDULE])
        whose = (
            tally.name
            if tally.meters == 1
            else f"{counted(tally.meters, 'meter')} of {tally.name}, per meter"
        )
        yield table(f"Mean daily cost: {whose}", _HEADER, ([s["lead"], *_cells(s)] for s in scores))
    members = [tally for tally in board.meters() if not tally.is_portfolio]
    if len(members) > 1:
        furthest = [(t.name, s) for t in members for s in t.scores([max(leads or [t.spec.leads])])]
        furthest.sort(key=lambda entry: -entry[1]["mdc"])
        rows = ([name, *_cells(score)] for name, score in furthest[:_COSTLIEST])
        yield table("Costliest meters, at the furthest lead", ("Meter", *_HEADER[1:]), rows)
