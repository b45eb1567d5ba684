"""What each view of the record holds, column by column.

The migrations define the views. `docs/reference/views.md` is generated from this module, and that
fails if the two differ in a view or in a column.
"""

from typing import NamedTuple


class ViewDescription(NamedTuple):
    """One view: what a row stands for, what the view holds, and the meaning of each column."""

    row: str
    summary: str
    columns: dict[str, str]


_BOOK_DAY = {
    "meter": "The book: a portfolio, or a meter that has a gate.",
    "day": "The day, on the book's own clock.",
}
_TRADING_DAY = _BOOK_DAY | {"day": "The trading day."}
_PORTFOLIO_DAY = {"portfolio": "The portfolio.", "day": "The day, on the portfolio's own clock."}
_TIME = {"time": "The start of the interval."}
_HOUR = {"hour": "The hour of the day, on the book's own clock."}
_RUN = {"run": "The number of the settlement run."}
_GATE_NAME = {"gate_name": "The gate's name, which is `day-ahead` for the setting `gate`."}
_GATE = _GATE_NAME | {"gate": "When the gate closes."}
_GRID = {
    "unit": "The unit of the volumes.",
    "interval_minutes": "The length of the interval, in minutes.",
}
_FINAL_REVISION = {
    "gate_name": "The name of the interval's last gate.",
    "version": "The number of that gate's revision.",
}
_BOOKING = {
    "start": "The start of the first interval that the gate delivers.",
    "basis": "Why the trade counts: `gate`, `submitted`, `imported`, `backtest` or `migrated`.",
    "version": "The revision that counts. It is null for an import at a gate with none in time.",
}
_ORDER_COMPONENTS = {
    "usual": "The order's component from the profile for this type of day and time of day.",
    "calendar": "The component from the calendar, with holidays, festivals and clock changes.",
    "temperature": "The component from the temperature.",
    "sun": "The component from the irradiance.",
    "wind": "The component from the wind.",
    "inputs": "The component from your own inputs and from outside forecasts.",
    "recent": "The component from recent readings and from the long-memory expert.",
    "prior": "The component from the network that was trained on other meters.",
    "margin": "The step from the expected load to the quantile that costs least.",
    "members": "The component from members' overrides, and from sub-portfolios' schedules.",
    "overrides": "The component from overrides.",
}
_IMBALANCE = {
    "imbalance_mwh": "The volume minus the position, over the costed intervals.",
    "imbalance_charge": "The imbalance times the imbalance price, with the opposite sign for"
    " generation. It is what an invoice shows, and is negative if it is paid to the book.",
}
_COST_STATUS = {
    "cost_status": "How certain the cost is: `settled`, `read`, `estimated`, `incomplete` or"
    " `no_position`."
}
_COSTED_INTERVAL = {
    **_BOOK_DAY,
    **_TIME,
    **_HOUR,
    "quality": "The volume's quality: `settled`, `actual`, `provisional` or `estimated`. It is null"
    " if there is no volume.",
    "position_mwh": "The final position.",
    "volume_mwh": "The energy that was used or generated.",
    "imbalance_mwh": "The volume minus the position. It is null unless the interval is costed.",
    "over_price": "What a surplus costs, per MWh.",
    "under_price": "What a shortfall costs, per MWh.",
    "cost": "What the error cost.",
    "day_ahead": "The day-ahead price, per MWh.",
    "imbalance_price": "The imbalance price of the side that the book was on, per MWh.",
    "imbalance_charge": _IMBALANCE["imbalance_charge"],
}
_MEMBER_SHARE = {
    **_PORTFOLIO_DAY,
    "meter": "The member. It is empty while the day's members are not known.",
    "cost": "The member's share of the portfolio's cost.",
}
_MEMBER_ERRORS = {
    "segment": "The sub-portfolio through which a member counts, or else its group.",
    "volume_mwh": "The energy, as it counts in the portfolio.",
    "error_mwh": "The volume minus the planned energy.",
    "absolute_error_mwh": "The sum of that error's size over the intervals.",
}
_BEFORE_RUN = {
    "volume_before_mwh": "The volume just before the run.",
    "cost_before": "The cost just before the run.",
}

VIEWS = {
    "orders": ViewDescription(
        row="Interval that was bought for",
        summary="This view has the final position, beside the forecast behind it and the reading."
        " The components add up to the order of the last gate's revision.",
        columns={
            **_TRADING_DAY,
            **_TIME,
            **_FINAL_REVISION,
            "issued": "When that revision's forecast was issued.",
            "status": "That revision's status, such as `ok`.",
            "unit": _GRID["unit"],
            "expected": "The expected load.",
            "ordered": "The final position.",
            "p10": "The 10% quantile of the load.",
            "p90": "The 90% quantile of the load.",
            **_ORDER_COMPONENTS,
            "actual": "The newest reading, if it counts in a score. It is never a final volume.",
        },
    ),
    "actuals": ViewDescription(
        row="Reading",
        summary="This view has the newest version of each reading. Settlement runs do not change"
        " it.",
        columns={
            "meter": "The meter or portfolio.",
            **_TIME,
            "value": "The load, in the meter's unit.",
            "quality": "`actual`, `estimated`, `impossible`, or `provisional` for a portfolio's sum"
            " that lacks little.",
            "received": "When this version became known.",
        },
    ),
    "positions": ViewDescription(
        row="Interval that was bought for",
        summary="This view has the final position: the hedges plus the trades of all gates.",
        columns={
            **_TRADING_DAY,
            **_TIME,
            **_GRID,
            "volume": "The final position.",
            **_FINAL_REVISION,
        },
    ),
    "gate_positions": ViewDescription(
        row="Interval and gate",
        summary="This view has the position before and after each gate.",
        columns={
            **_TRADING_DAY,
            **_TIME,
            **_GATE,
            "version": _BOOKING["version"],
            "basis": _BOOKING["basis"],
            **_GRID,
            "volume_before": "The position before the gate. It is null at the first gate.",
            "volume": "The position after the gate.",
            "turnover": "What the gate bought plus what it sold.",
            "is_last": "Whether no later gate has traded the interval.",
        },
    ),
    "booked_days": ViewDescription(
        row="Day and gate with a trade, or product of a rolling gate",
        summary="This view says what counts as traded at each gate, and why.",
        columns={
            **_TRADING_DAY,
            **_GATE,
            **_BOOKING,
            "submission": "The `entry` of the submission that counts, if there is one.",
            "author": "Who made that submission.",
            "submitted": "When it was made.",
        },
    ),
    "revisions": ViewDescription(
        row="Revision",
        summary="This view has every revision of every schedule, whether it counts or not.",
        columns={
            **_TRADING_DAY,
            "version": "The revision's number, which rises across all the day's gates.",
            **_GATE,
            "issued": "When its forecast was issued, in event time.",
            "made": "When the record numbered it. It is null if release 3.0 recorded it.",
            "origin": "What led to it: `forecast`, `override` or `terms`.",
            "is_in_time": "Whether it was made in time to count as bought.",
            "status": "The schedule's status, such as `ok`.",
            "unit": "The unit of `total`, which is MWh for a book in MW.",
            "total": "The order's energy over all its intervals.",
            "start": _BOOKING["start"],
        },
    ),
    "findings": ViewDescription(
        row="Finding of a revision",
        summary="This view has what the checks found about each revision.",
        columns={
            **_TRADING_DAY,
            "version": "The revision's number.",
            "code": "The kind of finding, such as `weather_missing`.",
            "severity": "`warning` or `notice`.",
            "message": "The cause and what is at stake, in words.",
            "volume": "The energy at stake.",
            "unit": "The unit of `volume`.",
            "meter_count": "How many meters are concerned.",
        },
    ),
    "submission_log": ViewDescription(
        row="Submission or correction",
        summary="This view has every submission, including those that were corrected later.",
        columns={
            "entry": "The submission's number, which counts from 1 over all books.",
            **_TRADING_DAY,
            **_GATE_NAME,
            "version": "The revision that was submitted, or that stood when volumes were given.",
            "time": "When the submission was made.",
            "author": "Who made it.",
            "reason": "The reason that its author gave.",
            "source": "Where its volumes came from. It is null if it names a revision.",
            "is_correction": "Whether it replaced a submission, or a closed gate's revision.",
            "unit": "The unit of `total`, which is MWh for a book in MW.",
            "total": "The energy of the position that it left in its gate's intervals.",
        },
    ),
    "daily_costs": ViewDescription(
        row="Meter and local day",
        summary="This view has the newest cost of each day: that of a book's final position, or"
        " else of the meter's order. The columns from `cost_status` on are null for a meter with no"
        " gate.",
        columns={
            "meter": "The meter or portfolio.",
            "is_portfolio": "Whether it is a portfolio.",
            "day": "The day, on the meter's own clock.",
            "lead": "0 for a schedule, or else the meter's furthest lead.",
            "n": "The number of costed intervals.",
            "provisional": "The number of intervals that still lack an actual reading.",
            "cost": "The net cost of the day's errors. It is never scaled.",
            "losses": "The cost of only the errors that lost money.",
            "expected_cost": "What ordering the expected load would have cost.",
            "last_week_cost": "What ordering last week's load would have cost.",
            "cost_without_overrides": "The cost of the position less its last gate's overrides.",
            "over_share": "The share of the intervals in which the position was not short.",
            "mae": "The mean absolute error of the expected load, in the meter's unit.",
            **_COST_STATUS,
            "run": "The newest run that has settled any of the day's volumes or prices.",
            "day_type": "`working`, `saturday`, `sunday` or `holiday`.",
            "estimated": "The number of intervals that have only an estimate.",
            "settled": "The number of intervals that have a final volume.",
            "unpriced": "The number of intervals that are at an expected imbalance price.",
            "cost_with_estimates": "The cost if the estimates were true.",
            "order_mae": "The position's mean absolute error, in the meter's unit.",
            "position_mwh": "The whole day's position.",
            "volume_mwh": "The volume, over the costed intervals.",
            "absolute_error_mwh": "The sum of the imbalance's size over the costed intervals.",
            **_IMBALANCE,
        },
    ),
    "hourly_costs": ViewDescription(
        row="Book, local day and hour",
        summary="This view adds up the costed intervals of each hour.",
        columns={
            **_BOOK_DAY,
            **_HOUR,
            "n": "The number of costed intervals.",
            "cost": "What their errors cost.",
            "volume_mwh": "Their volume.",
            "imbalance_mwh": "Their volume minus their position.",
            "absolute_error_mwh": "The sum of the imbalance's size over those intervals.",
        },
    ),
    "interval_costs": ViewDescription(
        row="Book and interval",
        summary="This view has the newest cost of each interval, with its volume and its prices.",
        columns=_COSTED_INTERVAL,
    ),
    "gate_gains": ViewDescription(
        row="Book, local day and gate",
        summary="This view has what each gate gained, at the newest settlement.",
        columns={
            **_BOOK_DAY,
            **_GATE_NAME,
            "gate": "When the gate first closed for any interval of the day.",
            "n": "The number of the gate's intervals that have an actual volume.",
            "traded_mwh": "What the gate bought plus what it sold.",
            "corrected_mwh": "The part of that which corrected an earlier gate.",
            "cost_before": "What the position's errors would have cost before the gate.",
            "cost": "What they cost after the gate.",
            "trading_cost": "What `corrected_mwh` cost to trade.",
            "gain": "`cost_before`, less `cost` and `trading_cost`.",
        },
    ),
    "member_costs": ViewDescription(
        row="Portfolio, local day and member",
        summary="This view has the members' shares, which add up to the portfolio's cost.",
        columns=_MEMBER_SHARE,
    ),
    "member_errors": ViewDescription(
        row="Portfolio, local day and member",
        summary="This view has the same shares, with the errors behind them. Those are null unless"
        " the record has the member's volumes.",
        columns=_MEMBER_SHARE | _MEMBER_ERRORS,
    ),
    "segment_costs": ViewDescription(
        row="Portfolio, local day and segment",
        summary="This view adds up the rows of `member_errors` for each segment.",
        columns={
            **_PORTFOLIO_DAY,
            **_MEMBER_ERRORS,
            "members": "The number of members in the segment.",
            "cost": "The sum of their shares.",
        },
    ),
    "settlement_runs": ViewDescription(
        row="Settlement run",
        summary="This view lists the runs. It and the three views below never change.",
        columns={
            **_RUN,
            "created": "When the run was made, by the wall clock.",
            "name": "What the run is called, such as the number of an invoice.",
            "author": "Who made it.",
            "sources": "The names of its files, as JSON.",
            "remarks": "What it could not settle or had to assume, as JSON.",
        },
    ),
    "settlement_days": ViewDescription(
        row="Run, book and local day",
        summary="This view has what each day cost before and after a run.",
        columns={
            **_BOOK_DAY,
            **_RUN,
            "previous_run": "The run that had last settled the day, or null if none had.",
            **_COST_STATUS,
            "position_mwh": "The whole day's position.",
            "volume_mwh": "The volume after the run, with any estimates.",
            **_IMBALANCE,
            "cost": "What the errors cost after the run.",
            **_BEFORE_RUN,
            "volume_effect": "The change in the cost from the new volumes, at the old prices.",
            "price_effect": "The rest of the change, which is from the new prices.",
        },
    ),
    "settlement_intervals": ViewDescription(
        row="Run, book and interval",
        summary="This view has each interval as a run costed it.",
        columns=_COSTED_INTERVAL | _RUN,
    ),
    "settlement_members": ViewDescription(
        row="Run, portfolio, local day and member",
        summary="This view has each member's share before and after a run.",
        columns={
            **_MEMBER_SHARE,
            **_RUN,
            "volume_mwh": "The member's energy after the run, as it counts in the portfolio.",
            **_BEFORE_RUN,
        },
    ),
}
