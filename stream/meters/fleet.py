"""The settings of all the meters, as the user gives them, and how they resolve for each meter.

The *fleet* has settings at three levels: defaults for every meter, overrides for *groups* of
meters, and *portfolios*, whose sums are forecast as meters of their own. A portfolio that is a
member of another is a *sub-portfolio*. A setting that is `None` has not been given at that level. A
*spec* is a `MeterSpec`: the resolved settings of one meter. A *gate* is a recurring deadline for
placing schedules, and a *tick* is an event that tells the engine the time. A *preset* is a named
set of model sizes, and the *horizon* is the number of intervals in a forecast.
"""

import fnmatch
import re
from functools import cached_property, lru_cache
from typing import Annotated, Any, NamedTuple, Self

from pydantic import AfterValidator, Field, ValidationError, field_validator, model_validator

from stream.core import limits
from stream.core.errors import SettingsError, describe_validation_error
from stream.core.spellings import compose
from stream.meters.check_settings import CheckSettings
from stream.meters.gate_checks import check_gates_close_in_time, check_gates_fit_interval
from stream.meters.gates import BUILT_IN_GATES, Gate, GateList, WorkingDays
from stream.meters.price_inputs import is_rank_like
from stream.meters.setting_types import ClockTime, FrozenSettings, ReadyMinutes, ZoneName
from stream.meters.spec import (
    GENERATION_INPUTS,
    MINUTES_PER_DAY,
    BlendNames,
    Bound,
    Capacity,
    DeadBandMw,
    HolidayCode,
    InputNames,
    Kind,
    Level,
    Levels,
    LoadClock,
    MarketName,
    MeterSpec,
    Minutes,
    PresetName,
    Price,
    PriceBand,
    Publishing,
    RestateDays,
    StationNames,
    TradingCost,
    UnitName,
    require_comparable,
)
from stream.meters.user_calendars import UserCalendars

# A portfolio's group is this prefix and its name, so metrics keep it apart from its members.
PORTFOLIO_GROUP = "portfolio:"
# Defaults that describe single meters, and so are not inherited by a portfolio's sum.
_NOT_INHERITED_BY_PORTFOLIOS = ("publish", "min_value", "max_value", "capacity", "curtail_below")
# The two settings that give a meter its gates, each with the value that gives none.
GATE_ALTERNATIVES: dict[str, Any] = {"gate": None, "gates": ()}
_GATE_SETTINGS = (*GATE_ALTERNATIVES, "timezone", "market", "ready_minutes", "working_days")
_MEMBER_PRESET_DEFAULTS = {"publish": "none", "horizon": 1}


def _is_pattern(entry: str) -> bool:
    """Return whether an entry of a `meters` setting has a wildcard."""
    return "*" in entry or "?" in entry


def _validate_pattern_count(entries: tuple[str, ...]) -> tuple[str, ...]:
    """Reject a list of meters with too many patterns, which every new meter is matched against."""
    count = sum(map(_is_pattern, entries))
    if count > limits.MAX_PATTERNS:
        raise ValueError(
            f"{count:,} entries have wildcards, and the limit is {limits.MAX_PATTERNS:,}; list ids,"
            " or use broader patterns"
        )
    return entries


_MeterList = Annotated[
    tuple[Annotated[str, Field(max_length=limits.MAX_PATTERN_LENGTH)], ...],
    Field(max_length=limits.MAX_LISTED_METERS),
    AfterValidator(_validate_pattern_count),
]


class SeriesMetadata(NamedTuple):
    """What a file or a message says about its meter. It fills in for settings that are not given.

    Attributes
    ----------
    unit : str or None
        The unit of the readings, such as "kWh".
    interval : int or None
        The length of an interval, in minutes.
    timezone : str or None
        The name of the meter's time zone.
    """

    unit: str | None = None
    interval: int | None = None
    timezone: str | None = None

    @classmethod
    def from_spec(cls, spec: MeterSpec) -> "SeriesMetadata":
        """Return the metadata that states a meter's unit, interval and time zone."""
        return cls(spec.unit, spec.interval, spec.timezone)


class MeterSettings(FrozenSettings):
    """The settings that can be given for all meters, for a group, or for a portfolio."""

    timezone: ZoneName | None = Field(
        default=None,
        description="The time zone of the meter's calendar, such as Europe/Paris or +10:00."
        " Without it, the one that the readings state applies.",
    )
    holidays: HolidayCode | None = Field(
        default=None,
        description="The code of the public holidays, such as DE or AU-VIC. Without it, a column"
        " `holiday` beside the readings can mark them.",
    )
    calendars: UserCalendars | None = Field(
        default=None,
        description="Your own calendars, such as school holidays and shutdowns: a file, or in"
        " TOML a table.",
    )
    load_clock: LoadClock | None = Field(
        default=None,
        description="What the load does when the clocks change: local, learned or standard. The"
        " default is learned under the preset precise, and otherwise local.",
    )
    unit: UnitName | None = Field(
        default=None,
        description="The unit of the readings, and so of the forecasts. Without it, the one that"
        " the readings state applies.",
    )
    interval: Minutes | None = Field(
        default=None,
        description="The minutes per reading: 5, 6, 10, 12, 15, 20, 30 or 60. Without it, that of"
        " the readings applies.",
    )
    horizon: int | None = Field(
        default=None,
        ge=1,
        description="The number of intervals in each forecast, up to seven days. By default, a"
        " day's worth.",
    )
    preset: PresetName | None = Field(
        default=None,
        description="The size of the model: precise for portfolios and large sites, compact for"
        " fleets of homes, or member for meters that only count in a portfolio.",
    )
    prior: bool | None = Field(
        default=None,
        description="Whether a network that was trained on other meters corrects the forecasts.",
    )
    over_price: Price | None = Field(
        default=None, description="What a surplus costs, per MWh that was ordered and not used."
    )
    under_price: Price | None = Field(
        default=None, description="What a shortfall costs, per MWh that was used and not ordered."
    )
    price_bands: tuple[PriceBand, ...] | None = Field(
        default=None,
        max_length=limits.MAX_PRICE_BANDS,
        description="Other prices of errors for some hours of some days.",
    )
    station: StationNames | None = Field(
        default=None,
        description="The station whose weather forecasts the meter uses, or several as"
        " north+south. By default, the meter's id.",
    )
    gate: ClockTime | None = Field(
        default=None,
        description="The local time by which tomorrow's schedule must be placed, such as 12:00.",
    )
    gates: GateList | None = Field(
        default=None, description="Named gates, in place of `gate`, such as sdac,ida1,ida2,ida3."
    )
    working_days: WorkingDays | None = Field(
        default=None,
        description="The days on which gates close: all, which is the default, weekdays, or the"
        " working days of a holiday calendar such as GB.",
    )
    dead_band_mw: DeadBandMw | None = Field(
        default=None, description="The open position, in MW, below which a product is not traded."
    )
    trading_cost: TradingCost | None = Field(
        default=None,
        description="The fees and spread of each MWh that corrects an earlier gate. It changes"
        " what each gate gained, and no bid.",
    )
    inputs: InputNames | None = Field(
        default=None,
        description="The names of your own inputs, which must be known ahead, such as plan,price.",
    )
    price_inputs: InputNames | None = Field(
        default=None,
        description="The inputs that are prices, whose rank within the day the load may follow."
        " By default, those that are named like a price.",
    )
    blend: BlendNames | None = Field(
        default=None,
        description="The names of up to three outside forecasts to mix in, such as a vendor's.",
    )
    quantiles: Levels | None = Field(
        default=None,
        description="The levels of quantiles to publish beside p10 and p90, such as 0.05,0.5,0.95.",
    )
    min_value: Bound | None = Field(
        default=None,
        description="The lowest possible reading, in the meter's unit. It bounds every forecast"
        " too.",
    )
    max_value: Bound | None = Field(
        default=None,
        description="The highest possible reading, in the meter's unit. It bounds every forecast"
        " too.",
    )
    min_level: Level | None = Field(
        default=None,
        description="The lowest quantile level that imbalance prices may set for the order.",
    )
    max_level: Level | None = Field(
        default=None,
        description="The highest quantile level that imbalance prices may set for the order.",
    )
    restate_days: RestateDays | None = Field(
        default=None,
        description="For how many days a late reading or price still corrects the weights and the"
        " scores. By default 28 for most meters.",
    )
    publish: Publishing | None = Field(
        default=None,
        description="Which forecasts to publish: all, gate for schedules only, none, or one every"
        " few hours, such as 6h. Under the preset member, the default is none.",
    )
    kind: Kind | None = Field(
        default=None,
        description="Whether the meter measures a load, which is bought, or generation, which is"
        " sold.",
    )
    capacity: Capacity | None = Field(
        default=None,
        description=(
            "The most that a plant can generate, in the meter's unit. No forecast exceeds it, even"
            " a load's, so set it in the plants' group and not for all meters."
        ),
    )
    curtail_below: Price | None = Field(
        default=None,
        description="The value of the input `price` below which a plant stops generating.",
    )
    market: MarketName | None = Field(
        default=None,
        description="The market whose clock and trading day the gates use: gb, nordpool or epex.",
    )
    ready_minutes: ReadyMinutes | None = Field(
        default=None, description="How many minutes before a gate closes its schedule is issued."
    )
    challenger: "MeterSettings | None" = Field(
        default=None,
        description="Settings to try beside these in a second model. As a flag, give NAME=VALUE"
        " once for each.",
    )

    @field_validator("challenger", mode="before")
    @classmethod
    def _parse_challenger(cls, value: Any) -> Any:
        """Read a challenger's settings from texts such as `preset=compact`, as flags give them."""
        if not isinstance(value, str | list | tuple):
            return value
        texts = value.split() if isinstance(value, str) else value
        settings = {}
        for text in texts:
            name, separator, setting = str(text).partition("=")
            if not separator:
                raise ValueError("give each setting as NAME=VALUE, such as preset=compact")
            settings[name.strip().replace("-", "_")] = setting.strip()
        return settings

    @field_validator("challenger")
    @classmethod
    def _validate_challenger(cls, challenger: "MeterSettings | None") -> "MeterSettings | None":
        """Reject a challenger that changes how its meter is scored, or has a challenger itself."""
        if challenger is not None:
            if challenger.challenger is not None:
                raise ValueError("a challenger cannot have a challenger")
            require_comparable(challenger.explicit_settings)
        return challenger

    @field_validator("gate", mode="before")
    @classmethod
    def _point_to_gates(cls, value: Any) -> Any:
        """Reject a list or a built-in gate's name as `gate`, and say which setting takes those."""
        is_text_for_gates = isinstance(value, str) and ("," in value or value in BUILT_IN_GATES)
        if is_text_for_gates or isinstance(value, list | tuple):
            raise ValueError("give one time, as 12:00; for names or for several gates, use gates")
        return value

    @model_validator(mode="after")
    def _validate_gate_alternatives(self) -> Self:
        """Reject `gate` and `gates` at the same level."""
        if self.gate is not None and self.gates:
            raise ValueError(
                "give gate or gates, not both; among gates, the same gate is"
                f' {{name = "day-ahead", closes = "{self.gate:%H:%M}"}}'
            )
        return self

    @field_validator("inputs")
    @classmethod
    def _validate_inputs(cls, names: tuple[str, ...] | None) -> tuple[str, ...] | None:
        """Reject an input that is named like the rank which a meter derives from a price."""
        if reserved := list(filter(is_rank_like, names or ())):
            raise ValueError(f"{reserved[0]} is named like a price's rank; rename it")
        return names

    @cached_property
    def explicit_settings(self) -> dict[str, Any]:
        """Return the meter settings that were given, by name. The caller must not change them."""
        values = {name: getattr(self, name) for name in MeterSettings.model_fields}
        given = {name: value for name, value in values.items() if value is not None}
        # A level that gives `gate` or `gates` inherits neither of them from the fleet's defaults.
        if given.keys() & GATE_ALTERNATIVES.keys():
            return GATE_ALTERNATIVES | given
        return given


class Group(MeterSettings):
    """Settings for some of the meters, which override the fleet's defaults."""

    meters: _MeterList = Field(
        min_length=1, description="The ids of the group's meters, or patterns with `*` and `?`."
    )
    checks: CheckSettings | None = Field(
        default=None,
        description="The thresholds of the checks that differ from those of all meters.",
    )

    @cached_property
    def literal_ids(self) -> frozenset[str]:
        """Return the entries of `meters` that have no wildcard."""
        return frozenset(name for name in self.meters if not _is_pattern(name))

    @cached_property
    def _listed_ids(self) -> frozenset[str]:
        """Return `meters` as a set, for fast lookup, with their accents composed."""
        return frozenset(map(compose, self.meters))

    @cached_property
    def _pattern(self) -> re.Pattern[str] | None:
        """Compile the entries of `meters` that have wildcards into one expression, if any do."""
        patterns = [fnmatch.translate(name) for name in self._listed_ids if _is_pattern(name)]
        return re.compile("|".join(patterns)) if patterns else None

    def includes(self, meter: str) -> bool:
        """Return whether a meter's id is listed in `meters`, or matches a pattern there."""
        meter = compose(meter)
        if meter in self._listed_ids:
            return True
        return self._pattern is not None and self._pattern.match(meter) is not None


class Portfolio(Group):
    """Meters whose sum is forecast as a meter of its own. The settings apply to that sum."""

    meters: _MeterList = Field(
        default=("*",),
        description="The members: ids, patterns with `*` and `?`, or other portfolios.",
    )
    wait_minutes: int = Field(
        default=60,
        ge=0,
        le=14 * MINUTES_PER_DAY,
        description="How many minutes after an interval's first report to wait for the other"
        " members.",
    )
    max_missing: float = Field(
        default=0.05,
        ge=0,
        le=0.5,
        description="The share of a sum's energy that may be guessed, for the sum to be learned"
        " and scored.",
    )
    leave_after_days: int = Field(
        default=7,
        ge=1,
        le=365,
        description="The days of silence after which a member by pattern counts as having left.",
    )


class Fleet(MeterSettings):
    """The settings of every meter: the defaults, the groups and the portfolios."""

    groups: dict[str, Group] = Field(
        default={},
        max_length=limits.MAX_GROUPS,
        description="Meter settings for some of the meters, by the group's name. A meter is in"
        " the first group that includes it.",
    )
    portfolios: dict[str, Portfolio] = Field(
        default={},
        max_length=limits.MAX_PORTFOLIOS,
        description="The sums of meters to forecast, by name.",
    )
    max_gap_days: int = Field(
        default=400,
        ge=3,
        le=limits.MAX_GAP_DAYS,
        description="How many days ahead of its meter's newest reading a reading may be, before"
        " it is rejected.",
    )
    max_meters: int = Field(
        default=200_000,
        ge=1,
        le=limits.MAX_METERS,
        description="The most meters that one process will hold.",
    )
    record_meters: _MeterList = Field(
        default=(),
        description="Ids or patterns of meters whose readings and forecasts the record keeps,"
        " beside those of portfolios and of meters with a gate.",
    )
    record_leads: tuple[Annotated[int, Field(ge=1)], ...] | None = Field(
        default=None,
        max_length=8,
        description="The leads whose forecasts the record keeps. By default, the first and the"
        " last.",
    )
    checks: CheckSettings = Field(
        default=CheckSettings(), description="The thresholds of the checks on every schedule."
    )

    @field_validator("groups", "portfolios")
    @classmethod
    def _validate_names(cls, by_name: dict[str, Any]) -> dict[str, Any]:
        """Reject a group or a portfolio whose name is empty or too long."""
        if not all(0 < len(name) <= limits.MAX_ID_LENGTH for name in by_name):
            raise ValueError(f"a name needs 1 to {limits.MAX_ID_LENGTH} characters")
        return by_name

    @model_validator(mode="after")
    def _validate_combined_settings(self) -> Self:
        """Reject defaults, groups and portfolios from which no valid spec could be built."""
        defaults = self.explicit_settings
        of_groups = (defaults | group.explicit_settings for group in self.groups.values())
        for settings in (defaults, *of_groups, *map(self.explicit_settings_for, self.portfolios)):
            # The interval may come with the readings, so this assumes the most favourable one.
            interval = _longest_interval_for(settings.get("horizon", 1))
            spec = _build_spec(**({"interval": interval} | _with_preset_defaults(settings)))
            if spec.gates and "interval" in settings:
                check_gates_fit_interval(spec.all_gates, spec.interval)
            if spec.gates and "timezone" in settings:
                check_gates_close_in_time(spec.all_gates)
        return self

    @model_validator(mode="after")
    def _validate_nesting(self) -> Self:
        """Reject a portfolio that contains itself, or whose sub-portfolios nest too deeply."""
        children = {
            name: self.portfolios.keys() & portfolio.meters
            for name, portfolio in self.portfolios.items()
        }
        # Each pass keeps the portfolios that have one more level below them. After the last pass,
        # only portfolios that nest too deeply or lead to a loop remain.
        too_deep = set(children)
        for _ in range(limits.MAX_PORTFOLIO_DEPTH + 1):
            too_deep = {name for name in too_deep if not too_deep.isdisjoint(children[name])}
        for name in children:
            if name in too_deep:
                raise ValueError(
                    f"{name} is inside itself, or nests more than {limits.MAX_PORTFOLIO_DEPTH} deep"
                )
        return self

    @model_validator(mode="after")
    def _validate_price_inputs(self) -> Self:
        """Reject a name in `price_inputs` that no `inputs` setting lists, since it is not read."""
        for settings in self._all_levels():
            for name in settings.price_inputs or ():
                if name not in self.all_inputs:
                    raise ValueError(f"price_inputs names {name}, so name it in inputs too")
        return self

    def _all_levels(self) -> tuple[MeterSettings, ...]:
        """Return the settings of the fleet, its groups, its portfolios and their challengers."""
        levels = (self, *self.groups.values(), *self.portfolios.values())
        return (*levels, *(level.challenger for level in levels if level.challenger))

    @cached_property
    def sub_portfolios(self) -> dict[str, tuple[str, ...]]:
        """Return the sorted sub-portfolios of each portfolio that lists only other portfolios.

        A portfolio that also lists a meter or a pattern has an empty tuple.
        """
        sub_portfolios = {}
        for name, portfolio in self.portfolios.items():
            members = set(portfolio.meters)
            has_only_portfolios = members <= self.portfolios.keys()
            sub_portfolios[name] = tuple(sorted(members)) if has_only_portfolios else ()
        return sub_portfolios

    def depth_of(self, name: str) -> int:
        """Return how many levels of `sub_portfolios` lie below a portfolio. A meter has none."""
        return self._depths.get(name, 0)

    @cached_property
    def _depths(self) -> dict[str, int]:
        """Return each portfolio's depth. It takes a pass for each level, and not for each path."""
        depths = dict.fromkeys(self.portfolios, 0)
        for _ in range(limits.MAX_PORTFOLIO_DEPTH):
            for name, children in self.sub_portfolios.items():
                depths[name] = max((1 + depths[child] for child in children), default=0)
        return depths

    @cached_property
    def has_gates(self) -> bool:
        """Return whether the defaults or any group set a gate. Portfolios' gates do not count."""
        return any(settings.gate or settings.gates for settings in (self, *self.groups.values()))

    @cached_property
    def needs_ticks(self) -> bool:
        """Return whether any work is due by the clock: closing a gate, or a portfolio's sum."""
        return bool(self.portfolios) or self.has_gates

    @cached_property
    def _recorded_group(self) -> Group | None:
        """Return `record_meters` as a group to match ids against, or `None` if it is empty."""
        return Group(meters=self.record_meters) if self.record_meters else None

    def is_recorded(self, meter: str, spec: MeterSpec) -> bool:
        """Return whether the database keeps a meter's readings and forecasts, beside scores."""
        if spec.has_gates or meter in self.portfolios:
            return True
        return self._recorded_group is not None and self._recorded_group.includes(meter)

    @cached_property
    def all_inputs(self) -> tuple[str, ...]:
        """Return every name that an `inputs` setting lists, at any level, without repeats."""
        names = (name for settings in self._all_levels() for name in settings.inputs or ())
        return tuple(dict.fromkeys(names))

    @cached_property
    def all_blends(self) -> tuple[str, ...]:
        """Return every name that a `blend` setting lists, at any level, without repeats."""
        names = (name for settings in self._all_levels() for name in settings.blend or ())
        return tuple(dict.fromkeys(names))

    @cached_property
    def readable_inputs(self) -> tuple[str, ...]:
        """Return `all_inputs`, and the optional inputs of generation if any meter is a plant."""
        has_generation = any(settings.kind == "generation" for settings in self._all_levels())
        if has_generation:
            return tuple(dict.fromkeys((*self.all_inputs, *GENERATION_INPUTS)))
        return self.all_inputs

    def explicit_settings_for(self, meter: str) -> dict[str, Any]:
        """Return the settings that were given for a meter or a portfolio, at any level.

        The key "group" has the name of its group, if it is in one. The caller must not change the
        result.
        """
        if portfolio := self.portfolios.get(meter):
            inherited = self._defaults_for_portfolios()
            return inherited | portfolio.explicit_settings | {"group": PORTFOLIO_GROUP + meter}
        for name, group in self.groups.items():
            if group.includes(meter):
                return self.explicit_settings | group.explicit_settings | {"group": name}
        return self.explicit_settings

    def _defaults_for_portfolios(self) -> dict[str, Any]:
        """Return the fleet's defaults without the settings that suit only single meters."""
        defaults = {
            name: value
            for name, value in self.explicit_settings.items()
            if name not in _NOT_INHERITED_BY_PORTFOLIOS
        }
        if self.preset == "member":
            del defaults["preset"]
        return defaults

    def checks_for(self, name: str) -> CheckSettings:
        """Return the thresholds of a meter's or a portfolio's checks: its own, then the fleet's."""
        groups = (group for group in self.groups.values() if group.includes(name))
        group = self.portfolios.get(name) or next(groups, None)
        if group is None or group.checks is None:
            return self.checks
        own = {name: getattr(group.checks, name) for name in group.checks.model_fields_set}
        return self.checks.model_copy(update=own)

    def sign_of(self, name: str) -> int:
        """Return the sign of a meter or a portfolio in a portfolio of loads: −1 for generation."""
        return -1 if self.explicit_settings_for(name).get("kind") == "generation" else 1

    def spec_for(self, meter: str, metadata: SeriesMetadata) -> MeterSpec:
        """Resolve the settings of a meter or a portfolio.

        Each setting comes from the first of these that has it: the meter's group or the portfolio
        itself, the fleet's defaults, the metadata of its readings, its preset, and `MeterSpec`. A
        meter that publishes nothing gets no gate and blends nothing, even if those are set.

        Raises
        ------
        SettingsError
            If the settings and the metadata together are not valid, or make too large a meter.
        """
        stated = {name: value for name, value in metadata._asdict().items() if value is not None}
        settings = _with_preset_defaults(stated | self.explicit_settings_for(meter))
        if settings.get("publish") == "none":
            settings |= GATE_ALTERNATIVES | {"blend": ()}
        spec = _build_spec(**settings)
        if spec.gates:
            check_gates_fit_interval(spec.all_gates, spec.interval)
            check_gates_close_in_time(spec.all_gates)
        return spec

    def gates_for(self, name: str, timezone: str = "UTC") -> tuple[Gate, ...]:
        """Return the gates that the settings give a meter or a portfolio, before it has readings.

        Unlike `spec_for`, this does not take away the gates of a meter that publishes nothing.

        Parameters
        ----------
        name
            The meter or the portfolio.
        timezone
            The zone to assume if the settings give none.
        """
        settings = {"timezone": timezone} | self.explicit_settings_for(name)
        of_gates = {key: settings[key] for key in _GATE_SETTINGS if key in settings}
        return _build_spec(**of_gates).all_gates


def _with_preset_defaults(settings: dict[str, Any]) -> dict[str, Any]:
    """Return the settings, with their preset's defaults filled in where no value is given."""
    if settings.get("preset") == "member":
        return _MEMBER_PRESET_DEFAULTS | settings
    return settings


def _longest_interval_for(horizon: int) -> int:
    """Return the longest interval in minutes that allows a horizon, or else the shortest of all.

    Among the intervals that allow the horizon, this one gives a meter the smallest arrays.
    """
    max_minutes = limits.MAX_HORIZON_DAYS * MINUTES_PER_DAY // horizon
    allowed = (minutes for minutes in limits.INTERVAL_MINUTES if minutes <= max_minutes)
    return max(allowed, default=min(limits.INTERVAL_MINUTES))


@lru_cache(maxsize=1024)
def _build_spec(challenger: MeterSettings | None = None, **settings: Any) -> MeterSpec:
    """Validate a spec, or raise `SettingsError`. Meters with equal settings share the result.

    A meter gets no challenger if that would be the same as the meter, or if the meter publishes
    nothing to score it against.
    """
    try:
        spec = MeterSpec(**settings)
        if challenger and spec.publishes:
            challenger_spec = _build_spec(**settings | challenger.explicit_settings)
            if challenger_spec != spec:
                spec = MeterSpec(**settings, challenger=challenger_spec)
    except ValidationError as error:
        raise SettingsError(describe_validation_error(error)) from None
    spec.check_size()
    return spec
