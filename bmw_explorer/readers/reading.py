"""One act of reading: its options, its log, and the files that it may touch."""

import gzip
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, cast

from bmw_engine import BMWError
from bmw_explorer.readers.choices import Log
from bmw_explorer.section import ReadOptions

GZIP_MAGIC = b"\x1f\x8b"
DAMAGED = (
    "If it is truncated or damaged, copy it again; "
    "if a newer program wrote it, save it again in an older format."
)
IN_MEMORY = "If a file backs the object, it must still be open. Call to_memory() first, or give the path."


@dataclass
class Reading:
    """With `within`, no file outside those folders is opened. `resources` closes what was opened.

    `files` gathers those that were admitted, apart from scratch files.
    """

    options: ReadOptions = field(default_factory=ReadOptions)
    log: Log = field(default_factory=Log)
    within: list[Path] | None = None
    resources: ExitStack = field(default_factory=ExitStack)
    files: set[Path] = field(default_factory=set)
    scratch: list[Path] = field(default_factory=list)

    def allows(self, path: Path) -> bool:
        if self.within is None:
            return True
        real = Path(os.path.realpath(path))
        return any(real.is_relative_to(os.path.realpath(folder)) for folder in self.within)

    def admit(self, path: str | Path) -> Path:
        """The path, once it is known to be allowed and to hold something."""
        with failing(str(path)):
            path = Path(os.path.expanduser(path))
            if not self.allows(path):
                raise BMWError(f"{path.name} is outside the data folder. Put it there, or upload it.")
            if not path.exists():
                raise BMWError(f"{path} does not exist. Check its spelling and its folder.")
            if not path.is_dir() and not path.is_file():
                raise BMWError(f"{path} is not an ordinary file. Save the data to a file and give that.")
            if path.is_file() and path.stat().st_size == 0:
                raise BMWError(f"{path.name} is empty (0 bytes). Copy or download it again.")
            if path.is_file() and not any(map(path.is_relative_to, self.scratch)):
                self.files.add(path)
        return path

    def scratch_folder(self) -> Path:
        """An empty folder that lasts as long as this reading."""
        folder = Path(self.resources.enter_context(tempfile.TemporaryDirectory(prefix="bmw-explorer-")))
        self.scratch.append(folder)
        if self.within is not None:
            self.within.append(folder)
        return folder


@contextmanager
def failing(what: str, advice: str = DAMAGED) -> Iterator[None]:
    """Report a parser's failure as a BMWError that names `what` and the real cause."""
    try:
        yield
    except BMWError:
        raise
    except MemoryError as error:
        raise BMWError(f"There is not enough memory to read {what}. Open a smaller part of it.") from error
    except PermissionError as error:
        raise BMWError(f"Could not read {what}: permission denied. Ask its owner for access.") from error
    # The parsers of HDF5, Zarr, Arrow, zip and gzip have no narrower error type in common.
    except Exception as error:
        raise BMWError(f"Could not read {what}: {cause_of(error)}. {advice}") from error


def cause_of(error: BaseException) -> str:
    lines = str(error).strip().splitlines()
    return lines[0][:200].rstrip(".") if lines else type(error).__name__


def is_gzip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == GZIP_MAGIC


def open_bytes(path: Path) -> IO[bytes]:
    """The file's content, decompressed if it is gzip whatever its name."""
    return cast(IO[bytes], gzip.open(path)) if is_gzip(path) else path.open("rb")
