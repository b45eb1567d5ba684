"""Learning: estimators, one meter's pipeline, cost, calendar, messages and state. No I/O."""
