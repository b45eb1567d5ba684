"""The book: which meters are in which portfolio, on which days, and with what weight.

A meter can be in a portfolio in three ways:

- by a *dated row*, which is a membership message that lists its periods;
- by the ids and patterns in the portfolio's `meters` setting;
- through a *sub-portfolio*, which is itself a member in one of those two ways.

Whichever way, the answer is a list of *terms*: spans of the portfolio's local days, with a weight.

A dated row may also say that its meter *succeeds* another, as when a site's meter is exchanged.
That holds in every portfolio that has the successor on that day: the predecessor's terms end, and
the successor's begin.

The *fleet* is the settings of all meters and portfolios. The *book topic* is the Kafka topic that
carries memberships, loss factors, overrides and events.
"""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

from stream.core.errors import RejectedError
from stream.messages.book import Membership, Period
from stream.meters.fleet import Fleet
from stream.reference.days import FIRST_DAY, LAST_DAY, first_day_in, first_day_out
from stream.reference.losses import LossFactors
from stream.reference.nesting import check_depth, descendants


class MembershipTerm(NamedTuple):
    """A span of days in a portfolio. It is stored as a list, so the order of fields is a format.

    Attributes
    ----------
    since, until : int
        The first day in the portfolio and the first day out, as local dates in days since 1970.
    weight : float
        The factor by which the member's readings count in the sum.
    annual_volume : float or None
        The yearly energy at which the member counts until it has readings, in the portfolio's unit.
    by_pattern : bool
        Whether the term comes from the `meters` setting, and not from a dated row. Such a meter is
        a member only while it reports.
    succeeds : str or None
        The meter that the member replaces on the term's first day.
    """

    since: int = FIRST_DAY
    until: int = LAST_DAY
    weight: float = 1.0
    annual_volume: float | None = None
    by_pattern: bool = False
    succeeds: str | None = None

    @classmethod
    def from_period(cls, period: Period) -> "MembershipTerm":
        """Convert a period of a membership message."""
        return cls(
            since=first_day_in(period.since),
            until=first_day_out(period.until),
            weight=period.weight,
            annual_volume=period.annual_volume,
            succeeds=period.succeeds,
        )

    def within(self, outer: "MembershipTerm") -> "MembershipTerm":
        """Return this term in a sub-portfolio as it counts in the parent portfolio.

        `outer` is the sub-portfolio's own term in the parent. The spans are intersected, which may
        leave an empty one, and the weights are multiplied.
        """
        return self._replace(
            since=max(self.since, outer.since),
            until=min(self.until, outer.until),
            weight=self.weight * outer.weight,
        )


class Succession(NamedTuple):
    """One meter's replacement by another."""

    day: int  # The first local day on which the successor counts, in days since 1970.
    predecessor: str
    successor: str


class Handover(NamedTuple):
    """A succession as it applies to one portfolio."""

    predecessor: str
    successor: str
    term: MembershipTerm  # The successor's, from the day of the succession, with its whole weight.


def _end_at(terms: list[MembershipTerm], day: int) -> list[MembershipTerm]:
    """Return a predecessor's terms, with any that runs into the day of its succession cut short."""
    return [term._replace(until=day) if term.since < day < term.until else term for term in terms]


def _begin_at(terms: list[MembershipTerm], day: int) -> list[MembershipTerm]:
    """Return a successor's terms, with any that includes the day of its succession starting then.

    Such a term loses its annual volume, because the successor counts with the predecessor's usual
    load until it has readings.
    """
    return [
        term._replace(since=day, annual_volume=None) if term.since <= day < term.until else term
        for term in terms
    ]


def _merge_equal_spans(terms: list[MembershipTerm]) -> list[MembershipTerm]:
    """Merge terms that differ only in their weight, by adding up the weights.

    A meter has a term for each path to it, and shared sub-portfolios multiply the paths.
    """
    weights: dict[MembershipTerm, float] = {}
    for term in terms:
        span = term._replace(weight=0.0)
        weights[span] = weights.get(span, 0.0) + term.weight
    return [span._replace(weight=weight) for span, weight in weights.items()]


def _named_sub_portfolios(fleet: Fleet) -> dict[str, set[str]]:
    """Return the portfolios that each portfolio's `meters` setting names."""
    return {
        name: fleet.portfolios.keys() & settings.meters
        for name, settings in fleet.portfolios.items()
    }


class _SuccessionIndex(NamedTuple):
    """An index of the successions that the membership rows declare."""

    by_meter: dict[str, list[Succession]]  # Under the predecessor and the successor, oldest first.
    only_rows_of: set[str]  # The portfolios that have rows, all of which declare a succession.


def _index_successions(rows: dict[str, dict[str, list[MembershipTerm]]]) -> _SuccessionIndex:
    """Collect the successions in a book's rows.

    A meter has one successor and one predecessor at most. A table that says otherwise is refused,
    but messages may disagree while they are being corrected. The earliest succession then holds,
    whatever their order of arrival.
    """
    declared = {
        Succession(term.since, term.succeeds, member)
        for members in rows.values()
        for member, terms in members.items()
        for term in terms
        if term.succeeds
    }
    by_meter: dict[str, list[Succession]] = {}
    predecessors = set()
    successors = set()
    for succession in sorted(declared):
        if succession.predecessor not in predecessors and succession.successor not in successors:
            predecessors.add(succession.predecessor)
            successors.add(succession.successor)
            by_meter.setdefault(succession.predecessor, []).append(succession)
            by_meter.setdefault(succession.successor, []).append(succession)
    only_rows_of = {
        portfolio
        for portfolio, members in rows.items()
        if members and all(any(term.succeeds for term in terms) for terms in members.values())
    }
    return _SuccessionIndex(by_meter, only_rows_of)


class Book:
    """The dated rows of all portfolios, and the queries that combine them with the settings.

    Attributes
    ----------
    rows : dict
        The terms of each dated row, by portfolio and then by member. A row with no terms keeps its
        member out of the portfolio, even if a pattern matches it.
    losses : LossFactors
        The members' loss factors.
    """

    def __init__(self) -> None:
        """Create an empty book."""
        self.rows: dict[str, dict[str, list[MembershipTerm]]] = {}
        self.losses = LossFactors()
        self._rows_revision = 0
        self._children: dict[str, dict[str, list[MembershipTerm]]] = {}
        self._children_version: tuple[Fleet | None, int] = None, -1
        self._succession_index: _SuccessionIndex | None = None  # Built on first use.

    @property
    def revision(self) -> int:
        """Return a counter that rises with every change, for callers that keep caches."""
        return self._rows_revision + self.losses.revision

    def _note_change(self) -> None:
        """Invalidate all that was derived from the rows."""
        self._rows_revision += 1
        self._succession_index = None

    def add(self, message: Membership, fleet: Fleet | None = None) -> None:
        """Set a member's periods in a portfolio, in place of any that it had there.

        Parameters
        ----------
        message : Membership
            The dated row.
        fleet : Fleet, optional
            The settings, which name the portfolios and may nest them too. Leave it out only while
            the portfolios are still being collected from the rows themselves.

        Raises
        ------
        RejectedError
            If the settings have no such portfolio, if a portfolio takes part in a succession, or
            if the row would put a portfolio inside itself or nest portfolios too deeply. The book
            is then unchanged.
        """
        portfolio = message.portfolio
        member = message.meter
        if fleet is not None and portfolio not in fleet.portfolios:
            raise RejectedError("mismatch", f"the settings have no portfolio {portfolio!r}")
        if fleet is not None:
            _check_succession(message, fleet.portfolios)
        is_sub_portfolio = member in self.rows or (fleet is not None and member in fleet.portfolios)
        changes_nesting = is_sub_portfolio or member == portfolio or portfolio not in self.rows
        if message.periods and changes_nesting:
            self._check_nesting(portfolio, member, fleet)
        terms = [MembershipTerm.from_period(period) for period in message.periods]
        self.rows.setdefault(portfolio, {})[member] = terms
        self._note_change()

    def _check_nesting(self, portfolio: str, member: str, fleet: Fleet | None) -> None:
        """Raise `RejectedError` if a new member would close a loop, or nest too deeply.

        What the settings nest counts even where a dated row excludes it, because that row can be
        withdrawn.
        """
        nesting = _named_sub_portfolios(fleet) if fleet is not None else {}
        portfolios = {portfolio, *self.rows, *nesting}
        for parent, members in self.rows.items():
            dated = {name for name in members.keys() & portfolios if members[name]}
            nesting.setdefault(parent, set()).update(dated)
        if portfolio in descendants(nesting, member):
            raise RejectedError("invalid", f"{portfolio} would be inside itself, through {member}")
        if member in portfolios:
            nesting.setdefault(portfolio, set()).add(member)
        check_depth(nesting)

    def withdraw(self, key: str) -> None:
        """Remove the dated row that has a key on the book topic, if there is one.

        A portfolio that loses its last row is as one that never had any, since that is all that a
        worker finds when it reads the compacted topic.
        """
        for portfolio, members in list(self.rows.items()):
            prefix = f"membership/{portfolio}/"
            member = key.removeprefix(prefix)
            if key.startswith(prefix) and member in members:
                del members[member]
                if not members:
                    del self.rows[portfolio]
                self._note_change()

    def clear(self) -> None:
        """Remove every dated row. The loss factors stay."""
        self.rows.clear()
        self._note_change()

    def sub_portfolio_terms(self, fleet: Fleet, portfolio: str) -> dict[str, list[MembershipTerm]]:
        """Return the terms of each portfolio that is a direct member of `portfolio`.

        A sub-portfolio that the `meters` setting names, and that has no dated row, is always in.
        """
        cached_fleet, cached_revision = self._children_version
        if cached_fleet is not fleet or cached_revision != self.revision:
            self._children = self._find_children(fleet)
            self._children_version = fleet, self.revision
        return self._children[portfolio]

    def _find_children(self, fleet: Fleet) -> dict[str, dict[str, list[MembershipTerm]]]:
        """Return `sub_portfolio_terms` for every portfolio, without any row that closes a loop.

        `add` refuses such a row, but the settings can change after a row has been stored.
        """
        nesting = _named_sub_portfolios(fleet)
        children = {}
        for parent in fleet.portfolios:
            dated = self.rows.get(parent, {})
            for name in sorted(dated.keys() & fleet.portfolios.keys() - nesting[parent]):
                if dated[name] and parent not in descendants(nesting, name):
                    nesting[parent].add(name)
            children[parent] = {
                name: dated.get(name, [MembershipTerm()]) for name in sorted(nesting[parent])
            }
        return children

    def direct_terms(self, fleet: Fleet, portfolio: str, meter: str) -> list[MembershipTerm]:
        """Return a meter's terms in a portfolio, without successions or any sub-portfolio's.

        A dated row takes precedence over the `meters` setting.
        """
        dated = self.rows.get(portfolio, {})
        if meter in dated:
            return dated[meter]
        settings = fleet.portfolios[portfolio]
        # By default `meters` matches every meter. That default lapses with the first dated row,
        # unless the row only declares a succession.
        uses_patterns = (
            portfolio not in self.rows
            or "meters" in settings.model_fields_set
            or portfolio in self._successions.only_rows_of
        )
        if uses_patterns and settings.includes(meter):
            return [MembershipTerm(by_pattern=True)]
        return []

    def terms(self, fleet: Fleet, portfolio: str, meter: str) -> list[MembershipTerm]:
        """Return all of a meter's terms in a portfolio: through sub-portfolios, and then direct.

        A meter that is in a sub-portfolio does not count again by a pattern. A term that spans
        the day of a succession is cut there: the predecessor's ends, and the successor's starts.
        """
        terms = self._terms(fleet, portfolio, meter, {})
        for handover in self.handovers(fleet, portfolio, meter):
            cut = _end_at if meter == handover.predecessor else _begin_at
            terms = cut(terms, handover.term.since)
        return terms

    def handovers(self, fleet: Fleet, portfolio: str, meter: str) -> list[Handover]:
        """Return the successions in a portfolio that a meter takes part in, on either side."""
        handovers = []
        for day, predecessor, successor in self._successions.by_meter.get(meter, ()):
            terms = self._terms(fleet, portfolio, successor, {})
            if current := [term for term in terms if term.since <= day < term.until]:
                until = max(term.until for term in current)
                term = MembershipTerm(day, until, weight=sum(term.weight for term in current))
                handovers.append(Handover(predecessor, successor, term))
        return handovers

    def is_successor(self, fleet: Fleet, portfolio: str, meter: str) -> bool:
        """Return whether a meter succeeds another in a portfolio."""
        handovers = self.handovers(fleet, portfolio, meter)
        return any(handover.successor == meter for handover in handovers)

    @property
    def meters_in_successions(self) -> Collection[str]:
        """Return the ids of all predecessors and successors."""
        return self._successions.by_meter.keys()

    @property
    def _successions(self) -> _SuccessionIndex:
        """Return the successions that the rows declare."""
        if self._succession_index is None:
            self._succession_index = _index_successions(self.rows)
        return self._succession_index

    def _terms(
        self, fleet: Fleet, portfolio: str, meter: str, known: dict[str, list[MembershipTerm]]
    ) -> list[MembershipTerm]:
        """Return `terms` before any succession, and keep them in `known` for each portfolio."""
        if portfolio in known:
            return known[portfolio]
        indirect = []
        for child, child_terms in self.sub_portfolio_terms(fleet, portfolio).items():
            for meter_term in self._terms(fleet, child, meter, known):
                for child_term in child_terms:
                    term = meter_term.within(child_term)
                    if term.since < term.until:
                        indirect.append(term)
        direct = self.direct_terms(fleet, portfolio, meter)
        if indirect:
            direct = [term for term in direct if not term.by_pattern]
        known[portfolio] = _merge_equal_spans(indirect) + direct
        return known[portfolio]

    def listed_meters(self, fleet: Fleet, portfolio: str) -> Iterator[str]:
        """Yield the meters that have dated rows in a portfolio or in its sub-portfolios.

        A meter is yielded once for each of those portfolios that lists it.
        """
        nesting = {name: self.sub_portfolio_terms(fleet, name) for name in fleet.portfolios}
        for name in sorted(descendants(nesting, portfolio)):
            for member in self.rows.get(name, ()):
                if member not in fleet.portfolios:
                    yield member

    def to_stored(self) -> dict[str, Any]:
        """Return the dated rows as plain data for `restore`. The result is not a copy."""
        return self.rows

    def restore(self, stored: dict[str, Any]) -> None:
        """Load the result of `to_stored`, in place of the rows of the portfolios in it."""
        for portfolio, members in stored.items():
            self.rows[portfolio] = {
                member: [MembershipTerm(*fields) for fields in terms]
                for member, terms in members.items()
            }
        self._note_change()


def _check_succession(message: Membership, portfolios: Collection[str]) -> None:
    """Raise `RejectedError` if a membership has a portfolio succeed a meter, or be succeeded."""
    for period in message.periods:
        for name in (message.meter, period.succeeds):
            if period.succeeds and name in portfolios:
                raise RejectedError(
                    "invalid", f"`succeeds` is for meters, and {name} is a portfolio"
                )
