"""Keeping a batch folder free of anything half-written."""

import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bmw_engine import BMWError

_STAGING, _LOCK = ".unfinished-", ".batch.lock"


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
            # Not by `tempfile`: on Windows, files made in its private folders stay private when moved out.
            staging = folder / f"{_STAGING}{uuid.uuid4().hex[:12]}"
            staging.mkdir()
            try:
                shutil.copymode(folder, staging)
                yield staging
            finally:
                shutil.rmtree(staging, ignore_errors=True)
    except OSError as error:
        raise BMWError(
            f"Could not write in {folder}: {error.strerror or error}. Choose another --out."
        ) from error
    finally:
        if is_new:
            with suppress(OSError):
                folder.rmdir()


def _busy(folder: Path) -> BMWError:
    return BMWError(f"Another batch is writing in {folder}. Wait for it, or choose another --out.")


@contextmanager
def _locked_by_file(folder: Path) -> Iterator[None]:
    """Windows locks only files. It deletes none that is open, so tidying up cannot free another's lock."""
    import filelock

    try:
        held = filelock.FileLock(folder / _LOCK).acquire(timeout=0)
    except filelock.Timeout:
        raise _busy(folder) from None
    try:
        with held:
            yield
    finally:
        with suppress(OSError):
            (folder / _LOCK).unlink()


if sys.platform == "win32":
    _locked = _locked_by_file
else:
    import fcntl

    @contextmanager
    def _locked(folder: Path) -> Iterator[None]:
        handle = os.open(folder, os.O_RDONLY)
        try:
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise _busy(folder) from None
            except OSError:
                pass  # Some network file systems have no locks.
            yield
        finally:
            os.close(handle)
