"""The desk's daily job, `wattcast run`, and `wattcast init`, which writes its settings.

The *inbox* is the folder in which a desk's files arrive: readings, weather, prices and the book's
tables. `inbox` reads what is new in it. `job` gives that to a daily run of `wattcast.runs`, and
writes the schedules and the bids. `outcome` says whether they are safe to submit. `folders` lets
every other command read an inbox by the same rules.
"""
