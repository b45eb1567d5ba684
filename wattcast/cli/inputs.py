"""Read a command's files, and say what was understood."""

from pathlib import Path
from typing import TYPE_CHECKING

from producers.files.loads import Dataset
from producers.files.reader import read_files
from stream.basics import limits
from stream.basics.errors import SettingsError
from wattcast.output.terminal import tell
from wattcast.settings import Settings

if TYPE_CHECKING:
    from stream.messages.incoming import Prices


def dataset_of(
    paths: list[Path], settings: Settings, *outputs: Path | None, to_learn: bool = True
) -> Dataset:
    """The meters of some files. No output may overwrite one of them."""
    inputs = {path.resolve() for path in paths if str(path) != "-"}
    for output in outputs:
        if output and output.resolve() in inputs:
            raise SettingsError(f"{output} is an input, so it cannot also be an output")
    dataset = read_files(paths, settings.files, settings.fleet)
    tell(*dataset.summary)
    for load in dataset.loads:
        if to_learn and load.interval not in limits.INTERVALS:
            raise SettingsError(
                f"{load.meter} has a reading every {load.interval} minutes; pass --interval with"
                f" one of {', '.join(map(str, limits.INTERVALS))}"
            )
    return dataset


def prices_of(settings: Settings, dataset: Dataset) -> "list[Prices]":
    """The prices of `--prices`. Times without an offset are on the first meter's clock."""
    if settings.prices is None:
        return []
    from producers.feeds.price_files import read_prices

    prices = read_prices(
        settings.prices, settings.files, settings.timezone or dataset.loads[0].timezone
    )
    unknown = sum(price.issued is None for price in prices)
    tell(
        f"{settings.prices}: {len(prices):,} prices" + ", taken as known in advance" * bool(unknown)
    )
    return prices
