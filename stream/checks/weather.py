"""Check that a schedule has current weather, and widen its band where it has not.

*Weather* here is every input that is known ahead, including the user's own. Where an input is
missing, the model assumes its usual value. The *band* from the 10% to the 90% quantile was learned
from errors that were made with the input, and so is then too narrow.

With no weather, a forecast can do little better than like days, which are the recent days of the
same type. The band is therefore widened to the spread of the meter's recent days around theirs. A
meter that the weather hardly moves, or that has long gone without, has a band as wide already.

The *subject* is the schedule being checked, which is the amount to buy for each interval of one
delivery day, or of a part of it. A *finding* is the result of a check: a warning, which needs a
look, or a notice. A volume is *material* if it is more than `max_share` of the schedule's absolute
energy.
"""

from bisect import bisect_left
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from stream.checks.subject import Subject, format_duration
from stream.core import zones
from stream.core.compiled import Array
from stream.core.forecast_codes import EXPECTED, P10, P90
from stream.core.limits import WINDOW_DAYS
from stream.core.wording import list_first_few
from stream.messages.findings import Finding
from stream.meters.check_settings import FindingCode
from stream.reference.data import ReferenceData
from stream.reference.timeline import ALWAYS_KNOWN, MAX_INTERPOLATION_GAP_S

# A weather forecast this old says no more about a day than the season does. Before that, the
# variance of its error is taken to grow in proportion to its age.
_AGE_WITHOUT_SKILL_S = 10 * zones.SECONDS_PER_DAY
_BAND_LEVEL = 0.8  # The share of loads that lie between the 10% and the 90% quantile.
_MAX_WIDENING = 50.0  # A band of next to no width has no shape that is worth enlarging further.
# Values that cover less than this in four weeks are stray ones. Any one forecast covers more.
_MIN_FEED_COVER_S = zones.SECONDS_PER_DAY // 2
_WINDOW_S = WINDOW_DAYS * zones.SECONDS_PER_DAY


class WeatherCheck(NamedTuple):
    """The findings about a schedule's weather, and its forecast with a band to match."""

    findings: list[Finding]
    rows: Array  # [curve, interval]. The subject's own array if the band stays as it is.


class _Supply(NamedTuple):
    """What had been supplied of one input by the time of a schedule."""

    last_epoch_s: int | None  # The last time with a value, from four weeks ago to the day's end.
    issued_epoch_s: int | None  # The newest issue for the delivery day, if it states its time.
    has_feed: bool  # Whether its values since four weeks ago are more than a few stray ones.


def check_weather(subject: Subject, reference: ReferenceData) -> WeatherCheck:
    """Check each input that the meter has learned from, or that its settings name.

    Each finding comes with an *ignorance* for every interval, from 0 with current weather to 1 with
    none. The band is widened by the greatest of those.
    """
    supplies = _supplies_to_check(subject, reference)
    is_missing = _missing_inputs(subject, supplies)
    findings = []
    ignorance = np.zeros(len(subject.delivery))
    for finding, share in (
        *_check_missing(subject, is_missing, supplies),
        *_check_age(subject, supplies),
    ):
        findings.append(finding)
        ignorance = np.maximum(ignorance, share)
    rows = _widen(subject, ignorance) if ignorance.any() else subject.rows
    return WeatherCheck(findings, rows)


def _supplies_to_check(subject: Subject, reference: ReferenceData) -> dict[str, _Supply]:
    """Return the supply of each input that the meter should have.

    A single stray value gives the model an input, but nothing to learn. That input is left out.
    """
    meter = subject.meter
    model_names = [name for name in meter.columns.observed if name in meter.model.covariates]
    if meter.model.has_learned_temperature:
        model_names.insert(0, "temperature")
    names = dict.fromkeys((*model_names, *meter.spec.inputs))
    supplies = {name: _supply_of(name, subject, reference) for name in names if name}
    return {
        name: supply
        for name, supply in supplies.items()
        if name in meter.spec.inputs or supply.has_feed or meter.model.has_seen_vary(name)
    }


def _missing_inputs(subject: Subject, names: Collection[str]) -> dict[str, Array]:
    """Return, for each of some inputs, a mask of the intervals that lack it."""
    if not names:
        return {}
    is_known = subject.model.known_inputs(subject.delivery)
    never_known = np.zeros(len(subject.delivery), bool)
    return {name: ~is_known.get(name, never_known) for name in names}


def _supply_of(name: str, subject: Subject, reference: ReferenceData) -> _Supply:
    """Return how far an input reaches, and when it was issued, as known at the schedule's time."""
    calendar = subject.meter.calendar
    start_epoch_s = calendar.start_of(subject.delivery.start)
    end_epoch_s = calendar.start_of(subject.delivery.stop)
    last_epoch_s = None
    issued_epoch_s = None
    has_feed = False
    for source in reference.timelines_serving(subject.meter.station):
        if name not in source:
            continue
        entries = source[name].entries
        begin = bisect_left(entries["time"], start_epoch_s - _WINDOW_S)
        entries = entries[begin : bisect_left(entries["time"], end_epoch_s)]
        entries = entries[entries["issued"] <= subject.as_of_epoch_s]
        if len(entries):
            last_epoch_s = max(last_epoch_s or 0, int(entries["time"][-1]))
        gaps_s = np.diff(entries["time"])
        has_feed |= bool(gaps_s[gaps_s <= MAX_INTERPOLATION_GAP_S].sum() >= _MIN_FEED_COVER_S)
        issues = entries["issued"][entries["time"] >= start_epoch_s]
        if len(issues) and issued_epoch_s is None:  # The first source that has the day serves it.
            issued_epoch_s = int(issues.max())
    stated_issue_epoch_s = None if issued_epoch_s == ALWAYS_KNOWN else issued_epoch_s
    return _Supply(last_epoch_s, stated_issue_epoch_s, has_feed)


def _check_missing(
    subject: Subject, is_missing: dict[str, Array], supplies: dict[str, _Supply]
) -> Iterator[tuple[Finding, Array]]:
    """Yield the finding about missing inputs, if any, with the intervals whose band is to widen.

    It is a warning if a material part of the day lacks an input that has a feed, or that the
    settings name. An input that has long been absent, but for stray values, is a warning only while
    a material volume is at stake, because the band has been learning from errors made without it.
    """
    names = [name for name, mask in is_missing.items() if mask.any()]
    if not names:
        return
    lacks_any = np.any([is_missing[name] for name in names], axis=0)
    volume = _volume_at_stake(subject, lacks_any)
    is_expected = any(
        supplies[name].has_feed or name in subject.meter.spec.inputs for name in names
    )
    uncovered = subject.energy_of(np.abs(subject.rows[EXPECTED, lacks_any]))
    is_much_of_the_day = lacks_any.all() or subject.is_material(uncovered)
    matters = (is_expected and is_much_of_the_day) or subject.is_material(volume)

    extent = "the delivery day"
    if not lacks_any.all():
        extent = f"{lacks_any.sum()} of the delivery day's {len(lacks_any)} intervals"
    message = f"There is no usable forecast of {list_first_few(names)} for {extent}."
    last_epoch_s = supplies[names[0]].last_epoch_s
    first_missing_index = subject.delivery[int(is_missing[names[0]].argmax())]
    if last_epoch_s and last_epoch_s < subject.meter.calendar.start_of(first_missing_index):
        message += f" The values of {names[0]} end at {subject.format_time(last_epoch_s)}."
    message += f" The schedule assumes ordinary conditions, {_describe_stake(subject, volume)}."
    finding = subject.finding(FindingCode.WEATHER_MISSING, message, volume, is_warning=matters)
    yield finding, lacks_any * float(matters)


def _check_age(subject: Subject, supplies: dict[str, _Supply]) -> Iterator[tuple[Finding, Array]]:
    """Yield the finding about old forecasts, if any, with how much of their skill is lost.

    The user's own inputs get only a notice, because a plan such as a shift roster may still hold.
    """
    ages_s = {
        name: subject.as_of_epoch_s - supply.issued_epoch_s
        for name, supply in supplies.items()
        if supply.has_feed and supply.issued_epoch_s is not None
    }
    names = [
        name for name, age_s in ages_s.items() if age_s > 3600 * subject.settings.weather_age_hours
    ]
    if not names:
        return
    age_s = max(ages_s[name] for name in names)
    is_weather = not set(names) <= set(subject.meter.spec.inputs)
    lost_skill = np.full(len(subject.delivery), min(age_s / _AGE_WITHOUT_SKILL_S, 1.0))
    volume = _volume_at_stake(subject, lost_skill)
    message = (
        f"The newest forecast of {list_first_few(names)} for the delivery day was issued at"
        f" {subject.format_time(subject.as_of_epoch_s - age_s)}, {format_duration(age_s)} before"
        f" the schedule, {_describe_stake(subject, volume)}."
    )
    finding = subject.finding(FindingCode.WEATHER_OLD, message, volume, is_warning=is_weather)
    yield finding, lost_skill * float(is_weather)


def _describe_stake(subject: Subject, volume: float) -> str:
    """Return the clause that says what a lack of weather puts at stake."""
    if not volume:
        return "although the weather has explained little of the last four weeks"
    return f"which leaves about {subject.format_energy(volume)} uncertain"


def _half_bands(subject: Subject) -> tuple[Array, Array]:
    """Return half the width of the band in each interval: as forecast, and with no weather.

    A meter with too few days for like days has the same width in both.
    """
    half_band = (subject.rows[P90].astype(float) - subject.rows[P10]) / 2
    if subject.like_days is None:
        return half_band, half_band
    of_like_days = np.quantile(np.abs(subject.like_days.deviations), _BAND_LEVEL, axis=0)
    # The day's sums are compared first, because a single interval's spread is noisy.
    if of_like_days.sum() <= half_band.sum():
        return half_band, half_band
    return half_band, np.maximum(half_band, of_like_days)


def _volume_at_stake(subject: Subject, ignorance: Array) -> float:
    """Return the energy that the weather would have explained.

    `ignorance` is 1 in an interval with no weather, and 0 in one with current weather. The error
    that comes from the weather is independent of the rest, so the two add up as squares.
    """
    half_band, without_weather = _half_bands(subject)
    return subject.energy_of(np.sqrt(ignorance * (without_weather**2 - half_band**2)))


def _widen(subject: Subject, ignorance: Array) -> Array:
    """Return the forecast with its order (the amount to buy) and its quantiles spread further out.

    Their distances from the middle of the band grow by one factor in each interval, so they never
    cross. They stay within the meter's bounds, and a meter whose like days were never negative gets
    no new negative value. `ignorance` runs from 0 with current weather to 1 with none.
    """
    half_band, without_weather = _half_bands(subject)
    widened_half_band = np.sqrt(half_band**2 + ignorance * (without_weather**2 - half_band**2))
    is_widened = (widened_half_band > half_band) & (half_band > 0)
    if subject.like_days is None or not is_widened.any():
        return subject.rows
    factors = np.minimum(widened_half_band[is_widened] / half_band[is_widened], _MAX_WIDENING)
    narrow = subject.rows[:, is_widened].astype(float)
    middle = (narrow[P10] + narrow[P90]) / 2
    wide = middle + factors * (narrow - middle)
    if subject.like_days.days.min() >= 0:
        wide = np.maximum(wide, np.minimum(narrow, 0))
    rows = subject.rows.copy()
    rows[:, is_widened] = wide.clip(*subject.meter.spec.bounds)
    rows[EXPECTED] = subject.rows[EXPECTED]
    return rows
