"""Everything that one browser tab has chosen, by subject. Views read and change it, and never each other."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from operator import attrgetter
from pathlib import Path
from typing import Any

import param

from bmw_explorer.analysis.derived_labels import CLUSTERS, REGIONS
from bmw_explorer.section import ReadOptions
from bmw_explorer.state.access import Visitor
from bmw_explorer.state.background import Background
from bmw_explorer.state.chosen import Chosen
from bmw_explorer.state.fits import Fit
from bmw_explorer.state.fitting import Fitting
from bmw_explorer.state.labels import Labels
from bmw_explorer.state.notices import Notices
from bmw_explorer.state.outlook import Outlook
from bmw_explorer.state.plan import Plan
from bmw_explorer.state.references import References
from bmw_explorer.state.source import Source
from bmw_explorer.state.view import View
from bmw_explorer.state.work import Work, carried_over, open_input


class Saving(param.Parameterized):
    work_id = param.String(doc="The name under which this work is saved.")
    problem = param.String(doc="Why the work is not being saved.")


class OnShow:
    """Each tab's LinkedMaps and other figures by its key, so that they can be exported as on screen."""

    def __init__(self) -> None:
        self.maps: dict[str, Any] = {}
        self.plots: dict[str, Callable[[], list[Any]]] = {}


class Store:
    """Holds the subjects, and does the few things that concern them all: watching, opening and saving."""

    def __init__(self, visitor: Visitor | None = None) -> None:
        self.visitor = visitor or Visitor()
        self.notices = Notices()
        self.background = Background(self.notices)
        self.source = Source(self.background)
        self.plan = Plan()
        self.view = View()
        self.references = References()
        self.labels = Labels(self.source, self.plan, self.background, self.notices)
        self.fitting = Fitting(self.source, self.plan)
        self.chosen = Chosen(self.source, self.fitting, self.view, self.background)
        self.outlook = Outlook(self.source, self.plan, self.background)
        self.saving = Saving()
        self.on_show = OnShow()
        self.background.every_poll.append(self.fitting.poll)
        self.watch(self.chosen.update, "fitting.result", "view.gene")
        self.watch(self.outlook.update, "source.section", "plan.shapes", "plan.settings")
        self.watch(self.labels.update, "plan.shapes", "plan.settings")
        self.watch(self._forget_maps, "source.section", "fitting.result")

    def watch(self, action: Callable[[], object], *paths: str) -> None:
        """Call `action()` when any of the parameters, each named as "subject.parameter", has a new value.

        One change to several of them leads to one call.
        """
        getters = [attrgetter(path) for path in paths]
        seen = [get(self) for get in getters]

        def changed(*_: Any) -> None:
            now = [get(self) for get in getters]
            if not all(map(_same, seen, now)):
                seen[:] = now
                action()

        for path in paths:
            subject, name = path.split(".")
            getattr(self, subject).param.watch(changed, name)

    @contextmanager
    def changing(self) -> Iterator[None]:
        """No watcher is called before the block has ended, so none sees half of a change."""
        with ExitStack() as stack:
            subjects = self.references, self.chosen, self.view, self.fitting, self.labels, self.plan
            for subject in (*subjects, self.source):
                stack.enter_context(param.parameterized.batch_call_watchers(subject))
            yield
            self.chosen.update()

    def open(self, path: str | Path, options: ReadOptions | None = None, *, tab: str | None = None) -> None:
        """Open a section, result file or batch folder in the background. On failure nothing changes."""
        attempt, visitor = (Path(path), options or ReadOptions()), self.visitor

        def show(work: Work) -> None:
            work = carried_over(self.snapshot(), work)
            if work.section is None:
                with self.changing():
                    self.source.batch, self.view.tab = work.batch, "atlas"
            else:
                view = {**work.view, "tab": tab} if tab else work.view
                batch = self.source.batch if attempt[0].parent == self.source.batch else None
                self.show(replace(work, batch=batch, view=view))

        name = attempt[0].name or str(path)
        self.source.read(name, lambda: open_input(*attempt, visitor), show, attempt=attempt)

    def show(self, work: Work) -> None:
        """Put a work on the page. A fit of the work before goes on, and is saved with that work."""
        source, plan, fitting = self.source, self.plan, self.fitting
        if fitting.running is not None and fitting.running is not work.running:
            self.notices.notify(
                f"The fit of {source.section.name} goes on. It will be under Open…, with your recent work."
            )
        newest = work.fits[-1] if work.fits else None
        fit = next((fit for fit in work.fits if fit.number == work.shown), newest)
        with self.changing():
            source.stamp, fitting.last_number = work.stamp, work.last_number
            source.param.update(section=work.section, batch=work.batch)
            plan.past, plan.future, plan.edited = list(work.past), list(work.future), work.edited
            plan.param.update(shapes=work.shapes, settings=work.settings, gene_sets=dict(work.gene_sets))
            self.labels.restore(work.clusters)
            self.references.restore(work.references)
            fitting.show(fit, fits=work.fits, running=work.running, failure="", lost=work.lost)
            self.view.restore(_opening_view(work, fit))

    def snapshot(self) -> Work:
        source, plan, fitting = self.source, self.plan, self.fitting
        references = self.references.snapshot()
        return Work(
            section=source.section,
            shapes=plan.shapes,
            settings=plan.settings,
            fits=fitting.fits,
            shown=fitting.fit.number if fitting.fit in fitting.fits[:-1] else None,
            running=fitting.running,
            batch=source.batch,
            view=self.view.snapshot(),
            past=tuple(plan.past),
            future=tuple(plan.future),
            edited=plan.edited or bool(references),
            stamp=source.stamp,
            gene_sets=plan.gene_sets,
            clusters=self.labels.clusters,
            lost=fitting.lost,
            last_number=fitting.last_number,
            references=references,
        )

    def _forget_maps(self) -> None:
        """A hidden tab's maps are of an older fit until it is shown again."""
        tissue, section = self.on_show.maps.get("tissue"), self.source.section
        current = tissue is not None and section is not None and tissue.xy is section.xy
        self.on_show.maps = {"tissue": tissue} if current else {}


def _same(old: Any, new: Any) -> bool:
    return old is new or (isinstance(old, str | int | float) and old == new)


def _opening_view(work: Work, fit: Fit | None) -> dict[str, Any]:
    """The work's own display choices, and the usual ones where it has none that still hold."""
    section = work.section
    if section is None:
        return {"tab": "atlas", **work.view}
    if fit is not None:
        genes = fit.result.held_out_genes or fit.result.genes
    else:
        genes = work.settings.hold_out or section.genes
    usual = {"gene": str(genes[0]), "annotation": "", "colour_range": (None, None), "flip": section.y_down}
    view = {**usual, "tab": "maps" if fit else "tissue", "choices": {}, **work.view}
    if view["gene"] not in section.genes or view["annotation"] not in (
        "",
        CLUSTERS,
        REGIONS,
        *section.annotations,
    ):
        view |= usual
    return view
