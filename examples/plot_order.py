"""From a frame to a plot of tomorrow's order. It needs pandas and matplotlib."""

from importlib.resources import files

import pandas as pd

import wattcast

[sample] = wattcast.read(str(next(files("wattcast.demo").glob("*.csv.gz"))), unit="MW")
frame = pd.DataFrame({"time": sample.times, "value": sample.values}).tail(60 * 48)

tomorrow = wattcast.forecast(frame, unit="MW", over_price=40, under_price=120).set_index("time")

axes = tomorrow[["expected", "order"]].plot(ylabel="MW", title="The cheapest order", x_compat=True)
axes.fill_between(tomorrow.index, tomorrow["p10"], tomorrow["p90"], alpha=0.15)
axes.figure.savefig("order.png")
