"""Compiling kernels, with a cache that cannot outlive the sources.

Numba judges a cached function by its own file alone, and would miss a change in a function or a constant that
it takes from another. So each module's cache lies in a folder named after all the sources that it imports.
"""

import hashlib
import os
import re
import tempfile
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs

F = TypeVar("F", bound=Callable[..., Any])
ROOT = Path(__file__).parent
_IMPORT = re.compile(r"^from bmw_engine([\w.]*) import (\w+)", re.MULTILINE)
_declaring = threading.Lock()


def kernel(**options: Any) -> Callable[[F], F]:
    """`numba.njit`, without the interpreter lock, and cached wherever a folder can be written.

    Each kernel is optimised again with all that it calls, so a layer with `inline="always"` compiles sooner.
    """

    def declare(function: F) -> F:
        home = cache_home()
        if home is None:
            return cast(F, numba.njit(nogil=True, **options)(function))
        # Numba reads its setting when a function is declared, so the process can have it back at once.
        with _declaring:
            before = vars(numba.config)["CACHE_DIR"]
            vars(numba.config)["CACHE_DIR"] = str(home / _digest(Path(function.__code__.co_filename)))
            try:
                return cast(F, numba.njit(cache=True, nogil=True, **options)(function))
            finally:
                vars(numba.config)["CACHE_DIR"] = before

    return declare


@cache
def cache_home() -> Path | None:
    """The first that can be written: `NUMBA_CACHE_DIR`, the package's own folder, or the user's cache."""
    places = [ROOT / "__pycache__", platformdirs.user_cache_path("bmw-explorer")]
    if asked := os.environ.get("NUMBA_CACHE_DIR"):
        places.insert(0, Path(asked))
    for place in places:
        try:
            (place / "kernels").mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=place / "kernels").close()
        except OSError:
            continue
        return place / "kernels"
    return None


@cache
def _digest(module: Path) -> str:
    """Of a module's source, and of every engine source that it imports, directly or not."""
    sources, waiting = {}, [module]
    while waiting:
        path = waiting.pop()
        if path not in sources and path.is_file():
            sources[path] = path.read_text(encoding="utf-8")
            for package, name in _IMPORT.findall(sources[path]):
                folder = ROOT.joinpath(*package.split("."))
                waiting += [folder.with_suffix(".py"), folder / f"{name}.py"]
    return hashlib.sha256("".join(sorted(sources.values())).encode()).hexdigest()[:16]
