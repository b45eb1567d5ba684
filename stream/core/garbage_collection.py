"""A pause of Python's cycle collector, for work that makes millions of objects.

Reading a large file and compiling the model both do. Each new batch of objects sets the collector
off, and it finds next to nothing to free. That can double the time of reading a file.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def garbage_collection_paused() -> Iterator[None]:
    """Turn the cycle collector off during a block, and then on again if it was on before."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
