"""A meter's layout: everything that decides the sizes of its arrays.

A lead is how many intervals after the newest reading a forecast is for, and the origin is that
newest interval. The band is the pair of fitted quantiles around a forecast, called its edges: see
`stages.band`. The correction is the model that adjusts the day-ahead forecast by the newest
readings. A covariate is an input that is known ahead, such as the wind. A chunk is a day of
readings that the models learn together.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from stream.core.festivals import Festival, festivals_of
from stream.core.forecast_codes import BUILT_IN_EXPERTS
from stream.core.limits import WINDOW_DAYS
from stream.maths.cost import order_level
from stream.meters.price_inputs import is_rank
from stream.meters.spec import LoadClock, MeterSpec
from stream.model.arrays.presets import PRESETS, Preset

ORIGIN_LAG_INTERVALS = 4  # How many of the newest intervals a forecast uses as lagged inputs.
# The range of the upper edge's quantile level. Further out, there are too few errors to fit.
_MIN_UPPER_LEVEL = 0.75
_MAX_UPPER_LEVEL = 0.95
_MAX_RETAINED_TRIAL_DAYS = 8  # The mix of experts ignores readings that come later than this.


class InputCounts(NamedTuple):
    """How many inputs each model has. It is stored, so that a later release can add inputs."""

    base: int  # Inputs of the day-ahead model, apart from covariates: see `inputs.base`.
    per_covariate: int  # Inputs that each covariate adds to the day-ahead model.
    correction_origin: int  # Inputs of `inputs.correction` that describe the forecast's origin.
    correction_target: int  # Inputs of `inputs.correction` that describe the forecast interval.
    band: int  # Inputs of the model of the errors' spread: see `inputs.band`.


@dataclass(frozen=True)
class Layout:
    """The settings that size a meter's arrays. Equal layouts give arrays of equal shapes."""

    spec: MeterSpec
    input_counts: InputCounts
    covariates: tuple[str, ...] = ()  # Names, in the order in which the meter gained them.
    retained_days: int = 0  # How far back late readings, revisions and prices still count.
    outside_forecasts: tuple[str, ...] = ()  # Names, in the order in which the meter gained them.

    @property
    def preset(self) -> Preset:
        """Return the sizes and learning rates of the meter's models."""
        return PRESETS[self.spec.preset]

    @property
    def has_prior(self) -> bool:
        """Return whether the pretrained model applies. It does not apply to generation."""
        return (
            self.spec.prior and self.spec.kind == "load" and bool(self.preset.prior_hidden_widths)
        )

    @property
    def is_calibrated(self) -> bool:
        """Return whether the quantiles are calibrated. A member's are only if it publishes."""
        return self.preset.is_refitted or self.spec.publish != "none"

    @property
    def has_long_memory(self) -> bool:
        """Return whether the meter has the long-memory expert. Generation does not."""
        return self.spec.kind == "load" and self.preset.long_memory_bins > 0

    @cached_property
    def experts(self) -> tuple[str, ...]:
        """Return the names of the forecasts that the meter mixes, with its own first."""
        built_in = BUILT_IN_EXPERTS if self.has_long_memory else BUILT_IN_EXPERTS[:1]
        return (*built_in, *self.outside_forecasts)

    @property
    def expert_count(self) -> int:
        """Return the length of the arrays' axis of experts, or 0 if there is nothing to mix.

        The axis leaves out the own forecast, and always has a position for the long-memory expert.
        """
        if self.has_long_memory or self.outside_forecasts:
            return 1 + len(self.outside_forecasts)
        return 0

    @property
    def is_plant(self) -> bool:
        """Return whether the meter measures generation, and not a load."""
        return self.spec.kind == "generation"

    @property
    def has_wind_context(self) -> bool:
        """Return whether the meter is a plant with wind: see `stream.core.wind_context`."""
        return self.is_plant and "wind" in self.covariates

    @property
    def calendar_names(self) -> tuple[str, ...]:
        """Return the names of the user's calendars. They do not apply to generation."""
        calendars = None if self.is_plant else self.spec.calendars
        return tuple(calendar.name for calendar in calendars or ())

    @property
    def possible_day_flags(self) -> tuple[int, ...]:
        """Return the positions of a load's covariates that are the user's own inputs."""
        inputs = () if self.is_plant else self.spec.inputs
        return tuple(number for number, name in enumerate(self.covariates) if name in inputs)

    @property
    def effect_tables(self) -> tuple[str | int, ...]:
        """Return what has a table in `stages.calendar_effects`: each calendar, then each input."""
        return (*self.calendar_names, *self.possible_day_flags)

    @property
    def price_ranks(self) -> tuple[int, ...]:
        """Return the positions of the covariates that are a price's rank within its day."""
        return tuple(number for number, name in enumerate(self.covariates) if is_rank(name))

    @cached_property
    def festivals(self) -> tuple[Festival, ...]:
        """Return the long holidays, such as Lunar New Year, at which a load may dip."""
        return () if self.is_plant else festivals_of(self.spec.holidays)

    @cached_property
    def load_clock(self) -> LoadClock:
        """Return what the load is taken to do when the clock changes."""
        if self.is_plant:
            return "local"
        return self.spec.load_clock or ("learned" if self.preset.learns_clock_changes else "local")

    @property
    def has_known_effects(self) -> bool:
        """Return whether calendars, day flags, festivals or clock changes can affect the load."""
        return bool(self.effect_tables or self.festivals) or self.load_clock != "local"

    @property
    def named_positions(self) -> tuple[object, ...]:
        """Return the settings that can change what an array's positions mean, but not its shape."""
        return self.spec.levels, self.effect_tables, self.festivals, self.load_clock

    @property
    def per_day(self) -> int:
        """Return the number of intervals in a day."""
        return self.spec.intervals_per_day

    @property
    def reach(self) -> int:
        """Return the furthest lead that can be forecast, which is a whole number of days."""
        return self.spec.reach_days * self.per_day

    @property
    def refit_intervals(self) -> int:
        """Return the number of past intervals that a refit of the band learns from."""
        days = self.preset.refit_history_days + self.spec.reach_days - 1
        return min(days, WINDOW_DAYS) * self.per_day

    @property
    def retained_intervals(self) -> int:
        """Return the number of past intervals whose forecasts and features are retained.

        That is a day more than `retained_days`, since a late reading waits for a chunk's end.
        """
        if not self.retained_days:
            return 0
        return (self.retained_days + 1) * self.per_day

    @property
    def retained_trial_intervals(self) -> int:
        """Return the number of past intervals whose trials of the experts are retained."""
        return min(self.retained_intervals, _MAX_RETAINED_TRIAL_DAYS * self.per_day)

    @property
    def past_intervals(self) -> int:
        """Return the number of past intervals whose loads the models can use as inputs."""
        if not self.retained_intervals:
            return self.refit_intervals
        to_relearn = self.retained_intervals + self.per_day + self.reach + ORIGIN_LAG_INTERVALS
        return max(self.refit_intervals, to_relearn)

    @property
    def lead_in_intervals(self) -> int:
        """Return how many empty intervals are run before a first reading, to prepare its day."""
        return self.per_day + ORIGIN_LAG_INTERVALS

    @property
    def upper_level(self) -> float:
        """Return the probability of the band's upper quantile.

        This is the probability at which an order costs least at the meter's prices, limited to the
        range from `_MIN_UPPER_LEVEL` to `_MAX_UPPER_LEVEL`.
        """
        level = order_level(self.spec.over_price, self.spec.under_price)
        return min(max(level, _MIN_UPPER_LEVEL), _MAX_UPPER_LEVEL)

    @cached_property
    def anchors(self) -> tuple[int, ...]:
        """Return the leads that have their own weights. A longer reach only appends to them."""
        per_day = self.per_day
        from_hours = (max(round(hours * per_day / 24), 1) for hours in self.preset.anchor_hours)
        leads = sorted({*self.preset.anchor_leads, *from_hours, per_day})
        # Each further day ahead has its own base load, so it needs an anchor at both ends.
        for day in range(1, self.spec.reach_days):
            leads += [day * per_day + 1, (day + 1) * per_day]
        return tuple(leads)
