"""Datashader and scanpy cannot be imported unless Numba has some folder to cache their functions in."""

import atexit
import shutil
import tempfile
from functools import cache
from pathlib import Path

import platformdirs


@cache
def provide_numba_cache() -> None:
    """Give Numba a temporary folder if it can write neither in the installation nor in the user's cache."""
    import numba

    usual = [Path(numba.__file__).parent / "__pycache__", platformdirs.user_cache_path("numba", False)]
    asked = vars(numba.config)["CACHE_DIR"]
    if not any(map(_can_write_in, [Path(asked), *usual] if asked else usual)):
        vars(numba.config)["CACHE_DIR"] = folder = tempfile.mkdtemp(prefix="bmw-numba-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)


def _can_write_in(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
