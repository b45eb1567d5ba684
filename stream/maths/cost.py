"""What an error costs, and the quantile that makes that cost least."""

from stream.basics.compiled import kernel

LOWEST_LEVEL, HIGHEST_LEVEL = 0.01, 0.99


@kernel
def order_level(over_price: float, under_price: float) -> float:
    """The share of intervals that the cheapest order covers: `under / (over + under)`.

    A price of zero or less would make an endless order best, so the share is kept within 1% to
    99%. If neither error costs anything, it is a half.
    """
    over, under = max(over_price, 0.0), max(under_price, 0.0)
    if over + under == 0.0:
        return 0.5
    return min(max(under / (over + under), LOWEST_LEVEL), HIGHEST_LEVEL)


@kernel
def error_cost(shortfall_mwh: float, over_price: float, under_price: float) -> float:
    """The cost of a shortfall, or of a surplus if it is negative."""
    return shortfall_mwh * (under_price if shortfall_mwh > 0.0 else -over_price)
