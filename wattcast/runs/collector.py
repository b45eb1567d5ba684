"""Gather a run's results from the engine's outboxes, and write their rows as they come.

An *outbox* is one batch of the engine's output. A *sheet* is an output table, and the *record* is
the SQL database.
"""

from typing import NamedTuple

from stream.messages.outbox import Outbox, Schedule
from stream.messages.outgoing import encode_for_recorder
from stream.portfolio.cost_allocation import allocate_cost
from wattcast.evaluation.findings import Findings
from wattcast.evaluation.scoreboard import Scoreboard
from wattcast.evaluation.traces import Traces
from wattcast.output.sheets import Sheet
from wattcast.runs.exports import Allocations, CurveColumns
from wattcast.runs.plan import Plan
from wattcast.runs.rejections import Rejections
from wattcast.runs.spool import Spool


class Destinations(NamedTuple):
    """Where a run's rows and the record's messages go. None means that they are not wanted."""

    forecasts: Sheet | None = None
    schedules: Sheet | None = None
    record: Spool | None = None


class Collector:
    """The results of a run, or of the meters that one of its processes handles.

    Attributes
    ----------
    columns
        The curves that the sheets have columns for.
    findings, traces, rejections
        What has been gathered so far.
    allocations
        Each member's share of its portfolio's daily cost, if the plan asks for that.
    has_scores
        Whether the engine has scored or restated a day.
    destinations
        Where rows and messages go. At first they go nowhere.
    """

    def __init__(self, plan: Plan) -> None:
        """Start with no results."""
        self._plan = plan
        self.columns = CurveColumns.for_specs(plan.specs)
        scoreboard = Scoreboard(plan.first_day, keeps_daily_scores=plan.keeps_daily_scores)
        self.findings = Findings(scoreboard)
        self.traces = Traces(plan.leads, traces_leads=plan.compares_costs)
        self.rejections = Rejections()
        self.allocations: Allocations = {}
        self.has_scores = False
        self.destinations = Destinations()

    def add(self, outbox: Outbox) -> None:
        """Gather an outbox's results, and write its forecasts and its messages for the record.

        Its schedules are not written, because a run may still replace them: see `write_schedules`.
        """
        plan = self._plan
        self.findings.add(outbox)
        self.traces.add(outbox)
        self.rejections.add_from(outbox)
        self.has_scores |= bool(outbox.scores or outbox.member_errors)
        if plan.allocates_costs:
            for errors in outbox.member_errors:
                if errors.is_scored and errors.day >= plan.first_day:
                    shares = allocate_cost(errors.cost, errors.members)
                    self.allocations[errors.portfolio, errors.day] = shares
        if self.destinations.record:
            messages = list(encode_for_recorder(outbox, plan.fleet))
            if messages:
                self.destinations.record.add(*messages)
        if self.destinations.forecasts:
            self.columns.write_forecasts(self.destinations.forecasts, outbox.forecasts, plan.leads)

    def write_schedules(self, schedules: list[Schedule]) -> None:
        """Write schedules, if they have a destination."""
        if self.destinations.schedules:
            self.columns.write_schedules(self.destinations.schedules, schedules)
