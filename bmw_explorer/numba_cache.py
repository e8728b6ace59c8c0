"""Datashader and scanpy cannot be imported unless Numba has some folder to cache their functions in."""

import atexit
import shutil
import tempfile
from functools import cache


@cache
def provide_numba_cache() -> None:
    """Give Numba a temporary folder if it finds none of its own for an installed library."""
    import numba
    import platformdirs

    try:
        # Any installed function will do. Numba looks for the folder now, and nothing is compiled.
        numba.njit(cache=True)(platformdirs.user_cache_path)
    except RuntimeError:
        vars(numba.config)["CACHE_DIR"] = folder = tempfile.mkdtemp(prefix="bmw-numba-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
