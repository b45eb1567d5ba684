"""Limits on input, which bound the memory and the time that one message or file can take.

Each is well above real use. `docs/reference/limits.md` lists them for users.

A run is one meter's readings of consecutive intervals. A lead is a number of intervals ahead, and a
curve is one row of a forecast, such as a quantile. A level is a quantile's probability. An
announcement is an override, which is a user's change to the amounts to buy, or an event, such as a
shutdown.
"""

# Messages and files.
MAX_MESSAGE_BYTES = 256 * 1024
MAX_RUN_LENGTH = 9_000  # Readings in one message: a month of five-minute readings.
MAX_ID_LENGTH = 200  # Characters in the id of a meter, or in any other name.
MAX_INPUTS_PER_READING = 256  # Each becomes an array as long as the reading's run.
MAX_RECORD_BYTES = 1_045_000  # Of a published message. With its key, it fits a broker's 1 MiB.
MAX_VERSIONS_PER_INTERVAL = 100  # Revisions of one reading, in files.
MAX_MARKET_FILE_VALUES = 3_000_000  # In a file of market messages, which is held in memory whole.

# Values.
MAX_ABS_VALUE = 1e12  # Of a reading, in the meter's unit.
MAX_ABS_PRICE_PER_MWH = 1e7
MAX_ABS_TEMPERATURE_C = 100.0
IRRADIANCE_RANGE_W_PER_M2 = (-50.0, 1600.0)  # Sensors and reanalyses dip below zero at night.
WIND_SPEED_RANGE_M_PER_S = (0.0, 120.0)
MAX_ABS_OVERRIDDEN_VALUE = 1e18  # Overlapping overrides multiply, and must not overflow a float32.

# One meter.
INTERVAL_MINUTES = (5, 6, 10, 12, 15, 20, 30, 60)  # The lengths that an interval may have.
MAX_USER_INPUTS = 8  # Covariates that the user names in the `inputs` setting.
MAX_COVARIATES = 16  # The most that a meter can gain in its life, counting those no longer in use.
# The forecasts from outside that a meter can gain in its life. Each subset has its own weights.
MAX_OUTSIDE_FORECASTS = 3
MAX_CALENDARS = 8  # The user's own, such as school holidays.
MAX_CALENDAR_ENTRIES = 2_000  # Dates and ranges in one: ten years of school holidays, day by day.
MAX_QUANTILES = 99
LOWEST_LEVEL = 0.01  # Of a published quantile, or of the order.
HIGHEST_LEVEL = 0.99
MAX_HORIZON_DAYS = 7
WINDOW_DAYS = 28  # The readings that a meter keeps, and so how late a reading or revision may come.
MAX_JOINED_STATIONS = 32  # In one `station` setting, such as "a+b".
MAX_PRICE_BANDS = 2_000  # More than one for every five minutes of every kind of day.
MAX_ANNOUNCEMENTS_PER_METER = 100_000  # Overrides, or events: five years of single half-hours.
MAX_GATES = 16  # Europe has four auctions for each day.
MAX_GATE_DAYS_BEFORE = 5  # With a day of delay, a schedule is then within the longest horizon.
MAX_GATE_MINUTES_BEFORE = 1_440  # Of a rolling gate.
MIN_RETAINED_DAYS = 3  # Imbalance prices settle within days, so forecasts are kept for this long.

# Products of one meter's settings.
MAX_RETAINED_FORECAST_BYTES = 512 << 20  # The forecasts that a meter keeps, to score them.
MAX_FORECAST_VALUES = 104_000  # Curves times leads. With 3 digits each, they fit a Kafka record.
MAX_LEARNED_RUN_LENGTH = 4_096  # The intervals of a long series that are learned at a time.
MAX_LEARNED_RUN_BYTES = 64 << 20  # The forecasts and the prices of such a run.

# The fleet.
MAX_PORTFOLIO_DEPTH = 8  # Levels of portfolios inside portfolios.
MAX_GROUPS = 100_000
MAX_PORTFOLIOS = 10_000
MAX_LISTED_METERS = 1_000_000  # Ids and patterns in one `meters` setting.
MAX_PATTERNS = 10_000  # The entries of one such setting that have wildcards.
MAX_PATTERN_LENGTH = 1_000  # Characters in one entry.
MAX_GAP_DAYS = 100_000  # For `max_gap_days`. It is more than the whole range of times.
MAX_METERS = 1_000_000_000  # For `max_meters`.
MAX_ANNOUNCEMENTS = 5_000_000  # Overrides, or events, of all meters together.
MAX_STATIONS = 100_000  # Weather stations. The same limit applies to groups with their own prices.
