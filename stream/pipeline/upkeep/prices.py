"""Restate what past errors cost, when their prices arrive late or are revised."""

import numpy as np

from stream.basics.compiled import Array
from stream.pipeline.arrays.state import Accounts


def _costs(errors_mwh: Array, over: Array, under: Array) -> Array:
    """`[interval, row, policy]`, with 0 where nothing was scored."""
    prices = np.where(errors_mwh > 0, under[:, None, None], -over[:, None, None])
    return np.asarray(np.nan_to_num(errors_mwh) * prices)


def reprice(
    accounts: Accounts, ledger: Array, today: int, mwh: float, indices: Array, prices: Array
) -> list[int]:
    """Score intervals at other prices. Returns the days that had ended, and have now changed."""
    priced, places = accounts.priced, indices % len(accounts.priced)
    errors, days = accounts.errors[places].astype(float) * mwh, priced["day"][places]
    old = _costs(errors, priced["over_price"][places], priced["under_price"][places])
    new = _costs(errors, prices[:, 0], prices[:, 1])
    priced["over_price"][places], priced["under_price"][places] = prices.T
    for tally in (accounts.lifetime, ledger):
        tally["cost"] += (new - old).sum(axis=0)
    for day in (changed := np.unique(days).tolist()):
        tally = (
            accounts.today if day == today else accounts.past_days[day % len(accounts.past_days)]
        )
        tally["cost"] += (new - old)[days == day].sum(axis=0)
        tally["loss"] += (new.clip(0) - old.clip(0))[days == day].sum(axis=0)
    return [day for day in changed if day != today]
