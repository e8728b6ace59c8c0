"""The Maps tab: what the model makes of one gene."""

from typing import Any

import numpy as np
import panel as pn
import shapely

from bmw_explorer.analysis.correlation import correlation_from
from bmw_explorer.presentation.layer import Layer
from bmw_explorer.presentation.result_layers import awaited_layers, gene_layers, posterior_layers
from bmw_explorer.results.result import Result
from bmw_explorer.shapes import with_role
from bmw_explorer.state.store import Store
from bmw_explorer.views import charts
from bmw_explorer.views.colouring import gene_layer
from bmw_explorer.views.gene_note import GeneNote
from bmw_explorer.views.maps import LinkedMaps
from bmw_explorer.views.parts import Either, line, markup, switcher
from bmw_explorer.views.tab import Tab

ABOUT = "The posterior mean is the expression with its noise taken out. Residuals should look like noise."
HATCHED = " Hatched cells were held out or missing: their values are predicted."
ABOUT_SPREAD = (
    "Click a cell to see how far the model carries what it learns there. It does not cross a barrier."
)
ABOUT_COUNTS = (
    "The count that the model expects of each cell, given its size, its neighbours and its other genes."
)
MODES = {"Posterior": "posterior", "Expected counts": "counts", "Spread from a cell": "spread"}
UNAVAILABLE = {
    "counts": "Only the counts model gives expected counts, so this is the posterior.",
    "spread": "Only a modelled gene has a spread, so this is the posterior.",
}


class PosteriorView(Tab):
    key = "maps"

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self.maps = LinkedMaps(self, room=(1040, 590), count=4)
        self.maps.on_click = self._pick
        self._drawn: tuple[object, ...] = ()
        self._point: np.ndarray | None = None
        self._mode = switcher(MODES)
        self._about = markup(align="center")
        top = pn.Row(self._mode, self._about, sizing_mode="stretch_width", min_height=46, margin=0)
        self._either = Either(charts.column(top, GeneNote(self), self.maps))
        self.keep(self._mode, "mode", self._draw)
        self.follow(self._forget_point, "source.section")
        self.follow(
            self._draw, "fitting.result", "chosen.result", "fitting.running", "source.opening", "view.gene"
        )

    def __panel__(self) -> pn.Column:
        return self._either.layout

    def _forget_point(self) -> None:
        self._point = None

    def _pick(self, x: float, y: float) -> None:
        if self._mode.value == "spread" and self.maps.raster and self.maps.raster.nearest(x, y) is not None:
            self._point = np.array([x, y])
            self._draw()

    def _draw(self) -> None:
        store, gene = self.store, self.store.view.gene
        fitted, result, mode = store.fitting.result, store.chosen.result, self._mode.value
        self._mode.disabled = fitted is None
        if fitted is None and store.fitting.running is None:
            self._either.needs_result(store)
            return
        self._either.show_content()
        wanted = store.source.section, fitted, result, gene, mode, self._point
        if self._drawn and all(new is old for new, old in zip(wanted, self._drawn, strict=True)):
            return
        self._drawn = wanted
        store.background.cancel("spread")
        self.maps.mark(None)
        about = line(ABOUT, "hint")
        if result is None or gene not in result.genes:
            # The browser lays the maps out now, and later has only to fill them.
            section = store.source.section
            observed = gene_layer(section, gene, store.plan.settings.transform)
            self.maps.show(section.xy, awaited_layers(observed), store.plan.shapes)
        elif mode == "spread" and gene in result.modelled_genes:
            self._spread(result, gene)
            about = line(ABOUT_SPREAD, "hint")
        elif mode == "counts" and "bmw_rate" in result.adata.layers:
            self.maps.show(result.xy, _count_layers(result, gene), result.shapes)
            about = line(ABOUT_COUNTS, "hint")
        else:
            self.maps.show(result.xy, posterior_layers(result, gene), result.shapes)
            about = line(ABOUT + (HATCHED if result.layer("predicted", gene).any() else ""), "hint")
            about = line(UNAVAILABLE[mode], "warning") if mode in UNAVAILABLE else about
        self._about.object = about

    def _spread(self, result: Result, gene: str) -> None:
        point = _telling_point(result) if self._point is None else self._point
        cell = int(np.argmin(np.square(result.xy - point).sum(axis=1)))

        def show(values: Any) -> None:
            if self.store.chosen.result is result and self._mode.value == "spread":
                title = f"Correlation with {result.adata.obs_names[cell]}"
                spread = Layer(title, values, "Correlation under the model", kind="quantity", limits=(0, 1))
                self.maps.mark(result.xy[cell])
                self.maps.show(result.xy, [*gene_layers(result, [gene]), spread], result.shapes)

        self.store.background.run("spread", lambda _: correlation_from(result, gene, cell), show)


def _count_layers(result: Result, gene: str) -> list[Layer]:
    counts = result.layer("observed", gene)
    if result.info["transform"] != "none":
        counts = np.expm1(counts) / np.asarray(result.adata.obsm["bmw_factor"])[:, 0]
    predicted = result.layer("predicted", gene)
    mapped = ", mapped from the fit" if gene in result.mapped_genes else ""
    return [
        Layer(f"{gene}: count", counts, "Count", kind="quantity", group="counts"),
        Layer(
            f"{gene}: expected count{mapped}",
            result.layer("rate", gene),
            "Count",
            kind="quantity",
            group="counts",
            predicted=predicted,
        ),
    ]


def _telling_point(result: Result) -> np.ndarray:
    """Beside a barrier if there is one, where the spread shows the most; else the middle of the section."""
    barriers = with_role(result.shapes, "barrier")
    if barriers:
        return shapely.get_coordinates(barriers[0].geometry.representative_point())[0]
    return np.median(result.xy, axis=0)
