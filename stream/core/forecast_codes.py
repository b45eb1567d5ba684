"""The codes that label a forecast: the rows of its curves, its status, and its components.

A forecast is an array of shape `[curve, lead]`. Its first rows are always the expected load, the
order, and the 10% and 90% quantiles. Any quantiles that the user has chosen follow them. A lead is
a number of intervals ahead, and the order is the amount to buy. A portfolio is a sum of meters, its
members. A schedule is a delivery day's orders, and an override is a user's change to them.
"""

# Rows of a forecast.
EXPECTED = 0
ORDER = 1
P10 = 2
P90 = 3
STANDARD_CURVES = 4  # The number of rows that every forecast has.

# Status codes. Each is a position in `STATUSES`, which holds the names that are published.
STATUS_OK = 0
STATUS_WARMING_UP = 1  # The meter has learned less than a week.
STATUS_SUSPECT = 2  # The newest reading is unlikely, and was not learned.
STATUS_FLAT = 3  # The newest readings are a long run of equal values.
STATUS_CHANGING = 4  # The load seems to have moved to a new level or shape.
STATUS_UNSCORED = 5  # The newest reading is impossible, and was not even scored.
NO_FORECAST = -1  # No forecast was published after the interval.

STATUSES = ("ok", "warming_up", "suspect", "flat", "changing", "suspect")
DOUBTFUL_STATUSES = STATUSES[STATUS_SUSPECT:STATUS_UNSCORED]

# The experts, or forecasts to mix, that a model makes itself. No outside forecast has such a name.
BUILT_IN_EXPERTS = ("own", "long_memory")

# The components into which an order is attributed. Together they add up to it.
MODEL_COMPONENTS = (
    "usual",  # The meter's profile for this type of day and time of day.
    "calendar",
    "temperature",
    "sun",
    "wind",
    "inputs",  # The user's own covariates, outside forecasts, and the limits on a plant's output.
    "recent",  # What recent readings add.
    "prior",  # What the pretrained model adds.
    "margin",  # The order less the expected load.
)
ADJUSTMENT_COMPONENTS = (
    "members",  # What a portfolio's members and sub-portfolios change in its schedule.
    "overrides",  # What the meter's own overrides change.
)
ORDER_COMPONENTS = MODEL_COMPONENTS + ADJUSTMENT_COMPONENTS
