"""Tell the user what a run assumes where its inputs give no value, and how to supply one."""

from collections.abc import Iterator

import numpy as np

from producers.feeds.outside_forecasts import describe_assumed_notice
from stream.core import zones
from stream.meters.spec import MeterSpec
from stream.reference.timeline import ALWAYS_KNOWN
from wattcast.evaluation.results import EXAMPLE_PRICES_NOTE, has_example_prices
from wattcast.runs.run import Run


def list_assumptions(run: Run, *, has_weather_forecasts: bool) -> list[str]:
    """Return a sentence on the prices, and on each assumption about units, times and covariates.

    Parameters
    ----------
    run
        A run whose `with` block has been entered.
    has_weather_forecasts
        Whether the user gave weather as it was forecast. If not, the run may use observed weather.
    """
    loads = run.dataset.loads
    sentences = [_describe_prices(run)]
    if any(load.unit is None for load in loads):
        sentences.append(
            "The unit is not stated, so kWh is assumed. Costs depend on it: pass --unit."
        )
    sentences += _describe_arrival_times(run)
    sentences += describe_assumed_notice(run.plan.reference_inputs.forecasts)

    # The covariates of a load with no `received` times are taken as known in advance.
    known_ahead = [load for load in loads if load.version_rows is None]
    if not has_weather_forecasts and any(load.weather_names for load in known_ahead):
        sentences.append("Observed weather stands in for its forecast, which flatters the result.")
    sentences += _describe_undated_weather(run)
    has_holiday_column = any("holiday" in load.covariate_columns for load in known_ahead)
    if not has_holiday_column and not any(spec.holidays for spec in run.specs):
        sentences.append("No public holidays are known; --holidays adds them.")
    sentences += _describe_own_inputs(run)
    sentences += _describe_clock_changes(run)
    if run.fleet.challenger and run.specs and not any(spec.challenger for spec in run.specs):
        sentences.append(
            "No challenger is tried, because its settings are those of every meter that publishes."
        )
    return sentences


def _describe_undated_weather(run: Run) -> Iterator[str]:
    """Yield a sentence if a backtest has weather that does not say when it became known."""
    stations = run.plan.reference_inputs.weather
    is_undated = any((weather.issued == ALWAYS_KNOWN).any() for weather in stations)
    if is_undated and not run.plan.until:
        yield (
            "Weather with no `issued` is taken as always known. If it was observed, or forecast"
            " after the order, that flatters the result."
        )


def _describe_own_inputs(run: Run) -> Iterator[str]:
    """Yield a sentence on which of the user's inputs count as prices, unless the settings say."""
    specs = [spec for spec in run.specs if spec.kind == "load" and spec.price_inputs is None]
    if prices := sorted({name for spec in specs for name in spec.ranked_inputs}):
        yield (
            "The load may follow the rank within its day of each input that is named as a price:"
            f" {', '.join(prices)}. --price-inputs chooses others."
        )
    elif any(spec.inputs for spec in specs):
        yield (
            "No input is taken for a price. If the load follows the cheapest hours of one, name it"
            " with --price-inputs."
        )


def _describe_clock_changes(run: Run) -> Iterator[str]:
    """Yield a sentence if the clocks change in a run whose loads are all taken to follow them."""
    specs = [spec for spec in run.specs if spec.kind == "load" and spec.publishes]
    if any(spec.load_clock or spec.preset == "precise" for spec in specs):
        return
    loads = run.dataset.loads
    first_epoch_s = min((load.first_epoch_s for load in loads), default=0)
    last_epoch_s = max((load.last_epoch_s for load in loads), default=0)
    days_epoch_s = np.arange(first_epoch_s, last_epoch_s + 1, zones.SECONDS_PER_DAY)
    offsets_s = (
        zones.utc_offsets(zone, days_epoch_s) for zone in {spec.timezone for spec in specs}
    )
    if any(len(np.unique(offsets)) > 1 for offsets in offsets_s):
        yield (
            "The load is taken to follow the clock when that changes. If timers keep some of it on"
            " UTC, pass --load-clock learned."
        )


def _describe_prices(run: Run) -> str:
    """Say at which prices the run's errors are costed."""
    if any(run.market.settles_at_imbalance(spec) for spec in run.specs):
        return (
            "Errors settle at the imbalance price, against the day-ahead one. Cash is their net"
            " cost. Losses leave out those that earned money, which is mostly chance."
        )
    if has_example_prices(run):
        return EXAMPLE_PRICES_NOTE
    tariffs = "; ".join(dict.fromkeys(map(_describe_tariff, run.specs)))
    if run.market:
        return f"Prices: {tariffs}, where none is quoted."
    return f"Prices: {tariffs}."


def _describe_tariff(spec: MeterSpec) -> str:
    """Describe a meter's fixed prices for a surplus and a shortfall."""
    text = f"{spec.over_price:g} per MWh for a surplus and {spec.under_price:g} for a shortfall"
    return f"{text} outside the price bands" if spec.price_bands else text


def _describe_arrival_times(run: Run) -> Iterator[str]:
    """Yield sentences on when the readings, and their covariates, count as received."""
    loads = run.dataset.loads
    delay = run.plan.assumed_delay
    if run.has_stamped_readings:
        yield f"Readings with no `received` count as received at this run, {run.local_now}."
    elif delay is not None:
        hours = delay.total_seconds() / 3600
        yield f"Readings with no `received` are taken to have come {hours:g} hours after their end."
    elif any(load.version_rows is None for load in loads):
        yield (
            "Each reading is taken to have come at its interval's end, with no delay. If yours come"
            " later, that flatters the result: pass --delay, or give a column `received`."
        )
    else:
        yield "Each reading counts from the time in its column `received`."

    timed_loads = [load for load in loads if load.version_rows is not None]
    not_inputs = {"estimated", *run.fleet.all_blends}
    if any(load.covariate_columns.keys() - not_inputs for load in timed_loads):
        yield (
            "Weather, holidays and inputs beside a reading are known only once it is received;"
            " --weather and --holidays give what was known ahead."
        )
