"""One module for each command: `add_arguments(parser)` declares it and `run(arguments)` gives its status."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def lasting_imports() -> Iterator[None]:
    """The libraries' objects live for good, and sweeping them would slow the start, the page and the exit."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
