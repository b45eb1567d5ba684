"""The cost of a position, and the figures that every table, file, page and metric shows.

A *position* is the volume that was bought for an interval, or sold for a generator. `cost` prices
the errors of a position, `tallying` adds them up, and `measures` turns the sums into figures.
docs/reference/figures.md defines each figure for the user.
"""
