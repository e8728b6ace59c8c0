"""Keeping a batch folder free of anything half-written."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bmw_engine import BMWError

_STAGING = ".unfinished-"


@contextmanager
def claimed(folder: Path) -> Iterator[Path]:
    """Hold `folder` against a second batch, and yield a place in it where workers write.

    Only this process moves results out of there, so a worker that is killed, or that outlives an earlier
    run, leaves nothing among them.
    """
    is_new = not folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _locked(folder):
            for abandoned in folder.glob(f"{_STAGING}*"):
                shutil.rmtree(abandoned, ignore_errors=True)
            with tempfile.TemporaryDirectory(
                prefix=_STAGING, dir=folder, ignore_cleanup_errors=True
            ) as staging:
                shutil.copymode(folder, staging)
                yield Path(staging)
    except OSError as error:
        raise BMWError(
            f"Could not write in {folder}: {error.strerror or error}. Choose another --out."
        ) from error
    finally:
        if is_new:
            with suppress(OSError):
                folder.rmdir()


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    if os.name != "posix":
        yield
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise BMWError(
                f"Another batch is writing in {folder}. Wait for it, or choose another --out."
            ) from None
        except OSError:
            pass  # Some network file systems have no locks.
        yield
    finally:
        os.close(handle)
