"""A fit as the page knows it: the result, and the inputs that it answers."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from bmw_engine import Monitor
from bmw_explorer.analysis.derived_labels import CLUSTERS, named_in
from bmw_explorer.analysis.fitting import Finish, fit_section
from bmw_explorer.results.encodings import rebuilt
from bmw_explorer.results.result import Result
from bmw_explorer.section import Section
from bmw_explorer.settings import Settings
from bmw_explorer.shapes import REGION_ROLES, REGIONS, Shapes, means_regions, with_role
from bmw_explorer.state.jobs import Job

RECENT_FITS = 5
ROLE_WORDS = {"barrier": "barriers", "hold_out": "hold-outs", "region": "regions", "named_region": "regions"}
SETTING_WORDS = {
    "hold_out": "held-out genes",
    "edges": "gene pairs",
    "add_genes": "added genes",
    "map_genes": "mapped genes",
    "adjust_for": "adjustment",
    "compare_by": "comparison",
    "named_clusters": "clusters",
}


@dataclass(frozen=True, eq=False)
class Request:
    """What a fit was asked, apart from its section."""

    shapes: Shapes
    settings: Settings


@dataclass(frozen=True, eq=False)
class Fit:
    """`number` counts the fits of one section, and is 0 for the one that an opened result file came with.

    A provisional fit is an early answer of one that is still running. An outdated one was made before
    the input file last changed. One that was cut short lacks the probabilities that `settings` ask for.
    Its `finish` adds them. That is not saved, so after a restart the whole fit has to be repeated.
    """

    result: Result
    shapes: Shapes
    settings: Settings
    number: int = 1
    seconds: float | None = None
    provisional: bool = False
    outdated: bool = False
    cut_short: bool = False
    finished_at: float = field(default_factory=time.time)
    finish: Finish | None = None

    @property
    def name(self) -> str:
        return f"Fit {self.number}" if self.number else "From the file"

    def answers(self, shapes: Shapes, settings: Settings) -> bool:
        """Whether these inputs would give this result. A name counts only if the fit used it."""
        return not self.outdated and not self.changes_from(replace(self, shapes=shapes, settings=settings))

    def changes_from(self, other: "Fit") -> list[str]:
        """The inputs in which two fits differ, in words."""
        named = _uses_regions(self.settings) and _uses_regions(other.settings)
        roles = {role for role, *_ in _outlines(self.shapes, named) ^ _outlines(other.shapes, named)}
        ours, theirs = (vars(in_effect(fit.shapes, fit.settings)) for fit in (self, other))
        settings = [name for name, value in ours.items() if value != theirs[name]]
        if "named_clusters" in settings and CLUSTERS not in named_in(self.settings) & named_in(
            other.settings
        ):
            settings.remove("named_clusters")
        shapes = dict.fromkeys(ROLE_WORDS[role] for role in sorted(roles))
        return [*shapes, *(SETTING_WORDS.get(name, name.replace("_", " ")) for name in settings)]


class RunningFit:
    """A fit in the background. `preview` is its newest early answer, and `final` its last.

    The worker calls `on_end` once the fit has finished or failed, whether or not any tab is still open.
    A fit that `completes` one that was cut short takes its number, and gives no previews.
    """

    def __init__(
        self, section: Section, request: Request, number: int, *, completes: Fit | None = None
    ) -> None:
        self.request = request
        self.on_end: Callable[[], None] = lambda: None
        self.preview: Fit | None = None
        self.final: Fit | None = None
        self.ended = False
        self._finish: Finish | None = None
        shapes, settings = request.shapes, request.settings

        def work(monitor: Monitor) -> None:
            started = time.monotonic()

            def keep_preview(result: Result) -> None:
                if completes is None:
                    self.preview = Fit(result, shapes, settings, number, time.monotonic() - started, True)

            def keep_rest(finish: Finish) -> None:
                self._finish = finish

            try:
                if completes is not None and completes.finish is not None:
                    started -= completes.seconds or 0
                    result = completes.finish(monitor)
                else:
                    result = fit_section(
                        section, shapes, settings, monitor=monitor, on_preview=keep_preview, on_maps=keep_rest
                    )
                monitor.check()
                self.final = Fit(result, shapes, settings, number, time.monotonic() - started)
            finally:
                self.preview, self._finish, self.ended = None, None, True
                self.on_end()

        self.job = Job(work, heavy=True)

    def cancel(self) -> Fit | None:
        """Stop, and give what is worth keeping: the whole fit, or all of it but the probabilities."""
        finish, preview = self._finish, self.preview
        self.job.cancel()
        if self.final is not None or preview is None or not lacks_only_probabilities(preview):
            return self.final
        # The file must say what it holds, so that its methods and its command to repeat it are true.
        done = replace(preview.result.settings, edge_probabilities=False)
        adata = preview.result.adata
        uns = {**adata.uns, "bmw": {**preview.result.info, "settings": done.to_json()}}
        kept = Result(rebuilt(adata, uns=uns))
        return replace(preview, result=kept, provisional=False, cut_short=True, finish=finish)


def lacks_only_probabilities(preview: Fit) -> bool:
    """Whether an early answer has the maps and scores that the finished fit will have."""
    result = preview.result
    scored = result.has_baselines or not result.held_out_genes
    return scored and result.info["stage"] == preview.settings.stage


def in_effect(shapes: Shapes, settings: Settings) -> Settings:
    """The settings that a fit gets. Genes stay chosen while no hold-out is drawn, but none is hidden."""
    return settings if with_role(shapes, "hold_out") else replace(settings, hold_out=(), in_turn=False)


def with_fit(fits: tuple[Fit, ...], fit: Fit) -> tuple[Fit, ...]:
    return (*(each for each in fits if each.number != fit.number), fit)[-RECENT_FITS:]


def _uses_regions(settings: Settings) -> bool:
    return REGIONS in named_in(settings) or means_regions(settings.compare_by)


def _outlines(shapes: Shapes, named: bool) -> set[tuple[str, bytes, str]]:
    ignored = ("marker",) if named else ("marker", "named_region")
    return {
        (shape.role, shape.geometry.wkb, shape.name if named and shape.role in REGION_ROLES else "")
        for shape in shapes
        if shape.role not in ignored
    }
