"""`python -m wattcast.warm_up` compiles the engine, so that no later run waits for that."""

import numpy as np

from wattcast.api.forecaster import Forecaster


def warm_up() -> None:
    """Take both presets through every path that a worker uses."""
    start, load = np.datetime64("2024-01-01T00:00"), 2 + np.sin(np.arange(24 * 48) / 7)
    load[18 * 48 :] *= 3
    for preset in ("precise", "compact"):
        forecaster = Forecaster(preset=preset)
        forecaster.weather("meter", start, 20.0)
        forecaster.prices(start, 80.0, 600.0)
        forecaster.update("meter", start, load)
        forecaster.update("meter", start, 1.0)
        forecaster.explain("meter")


if __name__ == "__main__":
    warm_up()
