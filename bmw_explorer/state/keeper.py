"""Saves a store as it changes, and brings saved work back into it."""

from dataclasses import replace

from bmw_explorer.state import saved, workspaces
from bmw_explorer.state.store import Store
from bmw_explorer.state.view import SAVED
from bmw_explorer.state.work import Work, open_input
from bmw_explorer.state.workspaces import Workspace

KEPT = (
    *("source.section", "source.batch", "plan.shapes", "plan.settings", "plan.gene_sets"),
    *("fitting.fit", "fitting.fits", "fitting.running", "fitting.lost", "labels.clusters"),
    *("references.gene_sets", "references.known_pairs"),
    *(f"view.{name}" for name in SAVED),
)


class Keeper:
    """Each section or batch that is opened gets a workspace of its own, so that earlier work stays on offer.

    When two tabs show one work, the later holds it, and the earlier moves to a copy at its first edit.
    """

    def __init__(self, store: Store) -> None:
        self.store = store
        self.workspace: Workspace | None = None
        self._last = Work()
        store.watch(self._changed, *KEPT)
        store.watch(self._fit_started, "fitting.running")
        store.background.every_poll.append(self._report_saving)

    def start(self, work_id: str | None) -> None:
        """Come back to the work that the address names, or else open the site's input."""
        latest = self.store.visitor.site.latest
        if not work_id and latest is not None and latest.workspace is not None:
            work_id = latest.workspace.id
        if work_id:
            self.resume(work_id, or_start_anew=True)
        else:
            self._open_input()

    def _open_input(self) -> None:
        visitor = self.store.visitor
        site = visitor.site

        def read() -> Work:
            work = open_input(site.input, site.options, visitor)
            return replace(work, shapes=site.shapes) if site.shapes else work

        self.store.source.read(site.input.name, read, self.store.show, attempt=(site.input, site.options))

    def resume(self, work_id: str, *, or_start_anew: bool = False) -> None:
        visitor = self.store.visitor

        def read() -> tuple[Workspace | None, saved.Loaded]:
            live = workspaces.find(visitor.owner, work_id)
            if live is not None:
                return live, saved.Loaded(live.work, [])
            return None, saved.load(saved.folder_of(visitor.owner, work_id), visitor)

        def take_over(found: tuple[Workspace | None, saved.Loaded]) -> None:
            live, (work, warnings, stands_in) = found
            self._hold(live or Workspace(visitor.owner, None if stands_in else work_id), work)
            self.store.show(work.settled())
            self._fit_started()
            for warning in warnings:
                self.store.notices.notify(warning, "warning")

        def start_anew(error: Exception) -> None:
            self.store.notices.report(error)
            self._open_input()

        self.store.source.read(
            "your saved work", read, take_over, on_error=start_anew if or_start_anew else None
        )

    def _report_saving(self) -> None:
        if self.workspace is not None:
            self.store.saving.problem = self.workspace.problem

    def close(self) -> None:
        if self.workspace is not None:
            self.workspace.release(self)

    def _hold(self, workspace: Workspace, work: Work) -> None:
        if workspace is not self.workspace:
            self.close()
        workspace.holder, workspace.work = self, work
        self.workspace, self._last = workspace, work
        self.store.saving.work_id = workspace.id

    def _changed(self) -> None:
        last, work = self._last, self.store.snapshot()
        if work.section is None and work.batch is None:
            return
        self._last = work
        if self.workspace is None or work.section is not last.section or work.batch != last.batch:
            self._hold(Workspace(self.store.visitor.owner), work)
        elif self.workspace.holder is not self:
            if not work.edited_since(last):
                return
            self._hold(Workspace(self.store.visitor.owner), work)
        assert self.workspace is not None
        self.workspace.keep(work)
        if (latest := self.store.visitor.site.latest) is not None:
            latest.workspace = self.workspace

    def _fit_started(self) -> None:
        if self.store.fitting.running is not None and self.workspace is not None:
            self.store.fitting.running.on_end = self.workspace.save_soon
