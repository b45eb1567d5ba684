"""The statuses that validation gives a reading. The numbers are part of the state format.

Only an `ACCEPTED` reading is learned. A reading is believed if the models use its value as an
input. Where a reading is missing or not believed, the models use an imputed load in its place.
"""

GAP = 0  # There is no reading.
ACCEPTED = 1
SUSPECT = 2  # Unlikely. It is scored, but not believed.
ESTIMATED = 3  # The feed's own estimate. It is used only as a lagged input.
# After a step change of the load, or while little of a plant runs. It is converted to the level
# that was learned, and used only as an input.
RESCALED = 4
FLAT = 5  # One of a long run of equal readings. It is not believed.
IMPOSSIBLE = 6  # Neither believed nor scored.
# During an announced event, or while a calendar has shut the load down or its effect is in doubt:
# see `stages.known_effects`. It is scored, but not believed.
EXCLUDED = 7

BELIEVED = (ACCEPTED, ESTIMATED, RESCALED)  # The statuses whose readings the models use.
