"""Learning: estimators, one meter's pipeline, cost, calendar, messages and state. No I/O."""

import time

# A source file that has changed since this time may not hold the code that is running.
IMPORTED_EPOCH_NS = time.time_ns()
