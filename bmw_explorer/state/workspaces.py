"""Work that outlives its browser tab: in memory for a reload, and on disk for everything else."""

import threading
import time
import uuid

from bmw_engine import BMWError
from bmw_explorer.state import saved
from bmw_explorer.state.jobs import explain
from bmw_explorer.state.work import Work

# How long work that could not be saved stays in memory after its tab has closed.
UNSAVED_SECONDS = 3600.0

_live: dict[tuple[str, str], "Workspace"] = {}


class Workspace:
    """Holds the newest snapshot, and writes it from a thread of its own.

    `holder` is whoever last took it over. `problem` says why the last save failed, and is otherwise empty.
    """

    def __init__(self, owner: str, work_id: str | None = None) -> None:
        self.id = work_id or uuid.uuid4().hex
        self.folder = saved.folder_of(owner, self.id)
        self.work = Work()
        self.holder: object | None = None
        self.problem = ""
        self.idle = threading.Event()
        self.idle.set()
        self._key = owner, self.id
        self._due = False
        self._lock = threading.Lock()
        _live[self._key] = self

    def keep(self, work: Work) -> None:
        self.work = work
        self.save_soon()

    def save_soon(self) -> None:
        with self._lock:
            self._due = True
            if self.idle.is_set():
                self.idle.clear()
                threading.Thread(target=self._save_while_due, daemon=True).start()

    def release(self, holder: object) -> None:
        """The tab has gone. Leave memory once any running fit has ended and all is on disk."""
        if self.holder is holder:
            self.holder = None
            threading.Thread(target=self._leave, daemon=True).start()

    def _save_while_due(self) -> None:
        while True:
            with self._lock:
                if not self._due:
                    self.idle.set()
                    return
                self._due = False
            try:
                self._save()
                self.problem = ""
            except OSError as error:
                self.problem = f"Could not write to {self.folder}: {error.strerror}."
            except Exception as error:
                self.problem = explain(error)

    def _save(self) -> None:
        work = self.work.settled()
        before = {path.name for path in self.folder.glob("*")}
        try:
            saved.save(self.folder, work)
        finally:
            if before != {path.name for path in self.folder.glob("*")}:
                others = list(_live.values())
                saved.prune({path for each in others for path in (each.folder, *saved.uploads_of(each.work))})

    def _leave(self) -> None:
        if self.work.running is not None:
            self.work.running.job.finished.wait()
        self.idle.wait()
        if self.problem:
            time.sleep(UNSAVED_SECONDS)
            self.save_soon()
            self.idle.wait()
        if self.holder is None and _live.get(self._key) is self:
            del _live[self._key]


def find(owner: str, work_id: str) -> Workspace | None:
    """The owner's workspace if it is still in memory. Another owner's is never found."""
    if not saved.WORK_ID.fullmatch(work_id):
        raise BMWError("This address names no saved work. Use Open to pick a section or recent work.")
    return _live.get((owner, work_id))


def flush(seconds: float) -> None:
    """Try failed saves again, and give unfinished ones this long, in all, before the process ends."""
    deadline = time.monotonic() + seconds
    for workspace in list(_live.values()):
        if workspace.problem:
            workspace.save_soon()
        workspace.idle.wait(max(0.0, deadline - time.monotonic()))
