"""Two fits side by side: their networks, and one link's map in each."""

import pandas as pd
import panel_material_ui as pmui

from bmw_explorer.names import listed
from bmw_explorer.presentation.link_changes import LinkChanges
from bmw_explorer.presentation.link_wording import change_table, given_annotations
from bmw_explorer.presentation.network import Network, Shown
from bmw_explorer.presentation.raster import Span
from bmw_explorer.shapes import with_role
from bmw_explorer.state.fits import Fit
from bmw_explorer.views import charts
from bmw_explorer.views.network.picture import NetworkPicture
from bmw_explorer.views.parts import line, markup, set_quietly
from bmw_explorer.views.tab import Tab

ALONE = -1


def described(fit: Fit) -> str:
    """A fit's name, with what most often sets it apart from another."""
    regions = [shape.name or "a region" for shape in with_role(fit.shapes, "region")]
    given = given_annotations(fit.result)
    words = [f"given {listed(given, 2)}" if given else "unadjusted", fit.result.model]
    if fit.result.info.get("strays_removed", False):
        words[1] = "own counts"
    if regions:
        words.insert(0, f"in {listed(regions, 2)}")
    return f"{fit.name}: {', '.join(words)}"


class TwoFits:
    """The choice of a second fit, and the pictures of both. The earlier fit is on the left."""

    def __init__(self, tab: Tab) -> None:
        self.fits: tuple[Fit, ...] = ()
        self.changes: LinkChanges | None = None
        self.select = pmui.Select(label="Compare with", size="small", width=170, margin=(8, 4, 4, 4))
        self.pictures = [NetworkPicture(self._describe, name) for name in ("network", "second network")]
        self._store = tab.store
        self._titles = [markup(margin=(2, 10)) for _ in self.pictures]
        first, second = (charts.column(*parts) for parts in zip(self._titles, self.pictures, strict=True))
        second.styles = {**second.styles, "border-left": "1px solid #88888840"}
        self.layout = charts.row(first, second)
        for picture in self.pictures:
            tab.follow(lambda picture=picture: picture.set_theme(tab.store.view.dark), "view.dark")  # type: ignore[misc]

    @property
    def titles(self) -> list[str]:
        return [described(fit) for fit in self.fits]

    @property
    def heading(self) -> str:
        """What goes above both pictures. Their titles say what each is given."""
        text = "Click a link to map it in both fits. One that goes may be weaker there, and not absent."
        if any(not given_annotations(fit.result) for fit in self.fits):
            text += " Unadjusted links may reflect cell types."
        return line(text, "hint")

    @property
    def zoom(self) -> tuple[Span, Span] | None:
        return self.pictures[0].zoom or self.pictures[1].zoom

    def offer(self, wanted: int) -> None:
        fitting = self._store.fitting
        others = {described(fit): fit.number for fit in fitting.fits if fit.number != fitting.fit.number}
        set_quietly(
            self.select,
            options={"No other fit": ALONE, **others},
            value=wanted if wanted in others.values() else ALONE,
            disabled=not others,
        )

    def choose(self, measure: str) -> LinkChanges | None:
        fitting = self._store.fitting
        others = [fit for fit in fitting.fits if fit.number == self.select.value]
        self.fits, self.changes = (), None
        if others:
            self.fits = tuple(sorted((fitting.fit, others[0]), key=lambda fit: fit.number))
            self.changes = LinkChanges(self.fits[0].result, self.fits[1].result, measure)
            for pane, title in zip(self._titles, self.titles, strict=True):
                pane.object = line(title, "heading single")
        return self.changes

    def show(self, network: Network, shown: Shown, picked: tuple[str, ...], link: int | None) -> None:
        if self.changes is not None:
            for picture, side in zip(self.pictures, self.changes.each_side(shown), strict=True):
                picture.strongest = network.strongest
                picture.show(*side, picked, link)

    def reset(self) -> None:
        for picture in self.pictures:
            picture.reset()

    def _describe(self, links: pd.DataFrame) -> pd.DataFrame:
        measure = self.changes.measure if self.changes else "in_cell"
        return change_table(links, [fit.name for fit in self.fits], measure)
