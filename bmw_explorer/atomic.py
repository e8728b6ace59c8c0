"""Files that appear whole or not at all."""

import os
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bmw_engine import BMWError

# Windows replaces no file that is open, as it briefly is to a reader or a virus scanner.
_WAITS_SECONDS = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6) if sys.platform == "win32" else ()


@contextmanager
def atomic_path(target: str | Path) -> Iterator[Path]:
    """Yield a scratch path beside `target`, which replaces `target` if the block ends without an error."""
    target = Path(target)
    scratch = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        move_into_place(scratch, target)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        advice = "Free some space or choose another place"
        if isinstance(error, PermissionError):
            advice = "Close it if another program has it open, or choose another place"
        raise BMWError(f"Could not write {target}: {cause}. {advice}.") from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def move_into_place(source: Path, target: Path) -> None:
    for seconds in _WAITS_SECONDS:
        try:
            source.replace(target)
            return
        except PermissionError:
            time.sleep(seconds)
    source.replace(target)


def write_bytes(content: bytes, path: str | Path) -> None:
    with atomic_path(path) as scratch:
        scratch.write_bytes(content)
