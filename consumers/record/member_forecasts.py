"""Store and read the forecasts of portfolios' members, from which overrides are computed.

The engine sends them whenever it issues a portfolio's schedule. Only each member's newest is kept.
"""

import sqlalchemy as sa

from consumers.record.overrides import StoredOverride
from consumers.record.tables import member_forecasts, overrides
from consumers.record.upserts import Row
from stream.messages.desk import MemberForecast

_OVERRIDES_OF_MEMBERS = (
    sa.select(overrides)
    .join(member_forecasts, member_forecasts.c.meter == overrides.c.meter)
    .where(
        member_forecasts.c.portfolio == sa.bindparam("portfolio"),
        member_forecasts.c.until >= sa.bindparam("forecast_until"),
        overrides.c.until > sa.bindparam("start"),
        overrides.c.since < sa.bindparam("end"),
    )
    .order_by(overrides.c.meter, overrides.c.since, overrides.c.id)
)


def build_member_row(forecast: MemberForecast) -> Row:
    """Return a member's row of `member_forecasts`.

    Raises `ValueError` if its expected load has no unit or interval, or does not fit its period.
    """
    if forecast.expected is not None:
        if forecast.unit is None or forecast.interval_minutes is None:
            raise ValueError("a member's expected load needs its unit and its interval")
        span_s = 60 * forecast.interval_minutes * len(forecast.expected)
        if not forecast.expected or forecast.start + span_s != forecast.until:
            raise ValueError("a member's expected load must reach from `start` to `until`")
    return {
        "portfolio": forecast.portfolio,
        "meter": forecast.meter,
        "until": forecast.until,
        "unit": forecast.unit,
        "forecast": forecast.model_dump(mode="json", exclude={"kind", "portfolio", "meter"}),
    }


def is_known(connection: sa.Connection, forecast: MemberForecast) -> bool:
    """Return whether the record has any forecast of the same member of the same portfolio."""
    key = {"portfolio": forecast.portfolio, "meter": forecast.meter}
    return connection.scalar(sa.select(member_forecasts.c.until).filter_by(**key)) is not None


def read_portfolios_of(connection: sa.Connection, meter: str, now_epoch_s: int) -> list[str]:
    """Return the portfolios that contain a meter, at any depth, as far as their forecasts say.

    A portfolio counts if its stored forecast of the meter ends after `now_epoch_s`.
    """
    query = (
        sa.select(member_forecasts.c.portfolio)
        .where(member_forecasts.c.meter == meter, member_forecasts.c.until > now_epoch_s)
        .order_by("portfolio")
    )
    return list(connection.scalars(query))


def read_member_units(
    connection: sa.Connection, portfolio: str, end_epoch_s: int, limit: int
) -> dict[str, str]:
    """Return the unit of each of a portfolio's first `limit` meters, by name.

    Sub-portfolios are left out, and so are meters whose forecasts end before `end_epoch_s`.
    """
    query = (
        sa.select(member_forecasts.c.meter, member_forecasts.c.unit)
        .filter_by(portfolio=portfolio)
        .where(member_forecasts.c.until >= end_epoch_s, member_forecasts.c.unit.is_not(None))
        .order_by("meter")
        .limit(limit)
    )
    return dict(connection.execute(query).all())


def read_member_overrides(
    connection: sa.Connection,
    portfolio: str,
    start_epoch_s: int,
    end_epoch_s: int,
    *,
    forecast_until_epoch_s: int,
) -> list[StoredOverride]:
    """Return the overrides, withdrawn ones too, of a portfolio's members that overlap a period.

    A member whose forecast ends before `forecast_until_epoch_s` is left out, because the engine has
    stopped sending that member's forecasts.
    """
    parameters = {
        "portfolio": portfolio,
        "forecast_until": forecast_until_epoch_s,
        "start": start_epoch_s,
        "end": end_epoch_s,
    }
    rows = connection.execute(_OVERRIDES_OF_MEMBERS, parameters)
    return [StoredOverride.from_row(row) for row in rows]


def read_member_forecast(connection: sa.Connection, portfolio: str, meter: str) -> MemberForecast:
    """Return the forecast of a portfolio's member, which must have one."""
    query = sa.select(member_forecasts.c.forecast).filter_by(portfolio=portfolio, meter=meter)
    fields = connection.execute(query).scalar_one()
    return MemberForecast(portfolio=portfolio, meter=meter, **fields)
