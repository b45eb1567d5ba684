"""Describe meters as a survey sees them, at one moment.

A *survey* summarises a portfolio's members for the checks of one schedule: see
`stream.portfolio.member_survey`. All that it needs of a meter's readings is in a `MeterCondition`.
A replay can therefore note the conditions as it passes a gate, and let the meters learn on.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stream.checks.readings import doubtful_shares, unweighted_day_sums
from stream.core import sum_columns, zones
from stream.meter_store.meter import Meter
from stream.meters.spec import GATE_REACH_DAYS
from stream.model.meter_model import MeterModel

# Readings may take this long to come. It is also how long a member counts as new.
USUAL_DELAY_LIMIT_S = GATE_REACH_DAYS * zones.SECONDS_PER_DAY


class MeterCondition(NamedTuple):
    """One meter's readings at one moment, as they bear on one delivery day.

    Attributes
    ----------
    name : str
        The meter's id.
    newest_epoch_s : int
        The end of its newest reading.
    heard_epoch_s : int
        When it last reported. Revisions of long past days are no sign of life.
    usual_mwh : float
        Its usual absolute energy on the delivery day.
    doubtful_share : float
        The share of its volume that its last day of readings puts in doubt.
    is_new : bool
        Whether it has had too few readings for its size to be trusted.
    """

    name: str
    newest_epoch_s: int
    heard_epoch_s: int
    usual_mwh: float
    doubtful_share: float
    is_new: bool


def describe_meters(meters: Sequence[Meter], midday_epoch_s: int) -> dict[str, MeterCondition]:
    """Return the condition of each of some meters by its id, for the day at `midday_epoch_s`."""
    models = [meter.model for meter in meters]
    figures = zip(_usual_volumes_mwh(models, midday_epoch_s), doubtful_shares(models), strict=True)
    conditions = {}
    for meter, (usual_mwh, share) in zip(meters, figures, strict=True):
        model = meter.model
        newest_epoch_s = model.newest_epoch_s
        heard_epoch_s = min(meter.last_heard_epoch_s, newest_epoch_s + USUAL_DELAY_LIMIT_S)
        is_new = model.reading_count * model.calendar.step < USUAL_DELAY_LIMIT_S
        conditions[meter.name] = MeterCondition(
            meter.name, newest_epoch_s, heard_epoch_s, usual_mwh, share, is_new
        )
    return conditions


def _usual_volumes_mwh(models: Sequence[MeterModel], midday_epoch_s: int) -> list[float]:
    """Return each meter's usual absolute energy in the 24 hours around a time."""
    start_epoch_s = midday_epoch_s - zones.SECONDS_PER_DAY // 2
    first_indices = [model.calendar.index_at(start_epoch_s) for model in models]
    volumes_mwh: list[float] = []
    for sums, first_rows in unweighted_day_sums(models, first_indices):
        volumes_mwh += np.add.reduceat(np.abs(sums[:, sum_columns.USUAL_MWH]), first_rows).tolist()
    return volumes_mwh
