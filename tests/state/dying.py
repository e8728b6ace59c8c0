"""Saves one more fit into the work in a folder, and is killed with that file half written."""

import os
import signal
import sys
from dataclasses import replace
from pathlib import Path

from bmw_explorer.state import access, saved


def die(descriptor):
    if os.fstat(descriptor).st_size > 100_000:
        os.ftruncate(descriptor, 50_000)
        os.kill(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    work = saved.load(folder, access.Visitor()).work
    os.fsync = die
    saved.save(folder, replace(work, fits=(*work.fits, replace(work.fits[0], number=2, finished_at=2e9))))
