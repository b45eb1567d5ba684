"""Limits on input, each well above real use. `docs/operations.md` lists them."""

MESSAGE_BYTES = 256 * 1024
RUN_LENGTH = 9_000  # A month of five-minute readings.
ID_LENGTH = 200
VALUE = 1e12
PRICE = 1e7
TEMPERATURE = 100.0
HORIZON_DAYS = 7
INTERVALS = (5, 6, 10, 12, 15, 20, 30, 60)
STATIONS = 100_000
