"""Keeps the page's thread and the workers from importing at the same time.

Libraries are loaded late so that the first map comes soon. Python locks each module by itself, so two threads
that enter one library at different modules can each get the other's half-made module, and fail.
"""

import importlib
import sys
import threading
from functools import cache
from typing import Any

from numba.core.compiler_lock import global_compiler_lock

# A waiting thread may hold a lock that the importing one needs, so nobody waits for good.
MOST_SECONDS = 20.0


@cache
def take_turns_to_import() -> None:
    """For the rest of the process. Python has no public hook that runs before it locks a module."""
    machinery: Any = getattr(importlib, "_bootstrap", None)
    load = getattr(machinery, "_find_and_load", None)
    if load is None:
        return
    turn, importing = threading.Lock(), threading.local()

    def load_in_turn(name: str, *arguments: Any) -> Any:
        # Numba imports while it compiles, and Datashader compiles while it is imported.
        if name in sys.modules or getattr(importing, "now", False) or global_compiler_lock.is_locked():
            return load(name, *arguments)
        held, importing.now = turn.acquire(timeout=MOST_SECONDS), True
        try:
            return load(name, *arguments)
        finally:
            importing.now = False
            if held:
                turn.release()

    machinery._find_and_load = load_in_turn
