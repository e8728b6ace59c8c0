"""Whether an input is still what it was, by the size and time of change of every file that was read."""

import hashlib
import os
import time
import uuid
from contextlib import suppress
from pathlib import Path

from bmw_explorer.section import Section


def stamp_of(section: Section, read_from_ns: int) -> str:
    """The same text for as long as no file changes. Reading began at `read_from_ns`, by `time.time_ns`.

    A file that changed since then may have been read in either state, so its stamp matches no other.
    """
    files, now = files_of(section), time.time_ns()
    if any(read_from_ns < status.st_mtime_ns <= now for status in files.values()):
        return uuid.uuid4().hex
    facts = sorted((os.fsencode(path), status.st_size, status.st_mtime_ns) for path, status in files.items())
    return hashlib.sha256(repr(facts).encode()).hexdigest()


def files_of(section: Section) -> dict[Path, os.stat_result]:
    """What a vendor's folder holds besides, such as a result that was written there, does not count."""
    found = {}
    for path in section.files or filter(None, [section.path]):
        with suppress(OSError):
            found[path] = path.stat()
    return found
