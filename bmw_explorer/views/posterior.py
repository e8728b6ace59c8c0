"""The Maps tab: what the model makes of one gene."""

from typing import Any

import numpy as np
import panel as pn
import shapely

from bmw_explorer.presentation.layer import Layer
from bmw_explorer.presentation.result_layers import awaited_layers, gene_layers, posterior_layers
from bmw_explorer.results.correlation import correlation_from
from bmw_explorer.results.result import Result
from bmw_explorer.shapes import with_role
from bmw_explorer.state.store import Store
from bmw_explorer.views import charts
from bmw_explorer.views.colouring import gene_layer
from bmw_explorer.views.gene_note import GeneNote
from bmw_explorer.views.maps import LinkedMaps
from bmw_explorer.views.parts import Either, line, markup, switcher, when_changed
from bmw_explorer.views.tab import Tab

ABOUT = "The posterior mean is the expression with its noise taken out. Residuals should look like noise."
HATCHED = " Hatched cells were held out or missing: their values are predicted."
ABOUT_SPREAD = (
    "Click a cell to see how far the model carries what it learns there. It does not cross a barrier."
)


class PosteriorView(Tab):
    key = "maps"

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self.maps = LinkedMaps(self, room=(1040, 590), count=4)
        self.maps.on_click = self._pick
        self._point: np.ndarray | None = None
        self._mode = switcher({"Posterior": "posterior", "Spread from a cell": "spread"})
        self._about = markup(align="center")
        top = pn.Row(self._mode, self._about, sizing_mode="stretch_width", min_height=46, margin=0)
        self._either = Either(charts.column(top, GeneNote(self), self.maps))
        when_changed(self._mode, lambda _: self._draw())
        self.follow(self._forget_point, "source.section")
        self.follow(self._draw, "fitting.result", "view.gene")
        self.follow(self._await_result, "fitting.result", "fitting.running", "source.opening", "view.gene")

    def __panel__(self) -> pn.Column:
        return self._either.layout

    def _forget_point(self) -> None:
        self._point = None

    def _pick(self, x: float, y: float) -> None:
        if self._mode.value == "spread" and self.maps.raster and self.maps.raster.nearest(x, y) is not None:
            self._point = np.array([x, y])
            self._draw()

    def _draw(self) -> None:
        store, result, gene = self.store, self.store.chosen.result, self.store.view.gene
        if result is None:
            if store.fitting.result is not None:
                observed = gene_layer(store.source.section, gene, store.plan.settings.transform)
                self.maps.show(store.source.section.xy, awaited_layers(observed), store.plan.shapes)
            return
        if self._mode.value == "spread":
            self._spread(result, gene)
            about = ABOUT_SPREAD
        else:
            self.maps.mark(None)
            self.maps.show(result.xy, posterior_layers(result, gene), result.shapes)
            about = ABOUT + (HATCHED if result.layer("predicted", gene).any() else "")
        self._about.object = line(about, "hint")

    def _await_result(self) -> None:
        """During a first fit the browser lays the maps out, and then has only to fill them."""
        store = self.store
        self._mode.disabled = store.fitting.result is None
        if store.fitting.result is not None or store.fitting.running is None:
            self._either.needs_result(store)
            return
        observed = gene_layer(store.source.section, store.view.gene, store.plan.settings.transform)
        self.maps.show(store.source.section.xy, awaited_layers(observed), store.plan.shapes)
        self._about.object = line(ABOUT, "hint")
        self._either.show_content()

    def _spread(self, result: Result, gene: str) -> None:
        point = _telling_point(result) if self._point is None else self._point
        cell = int(np.argmin(np.square(result.xy - point).sum(axis=1)))

        def show(values: Any) -> None:
            if self.store.fitting.result is result and self._mode.value == "spread":
                title = f"Correlation with {result.adata.obs_names[cell]}"
                spread = Layer(title, values, "Correlation under the model", kind="quantity", limits=(0, 1))
                self.maps.mark(result.xy[cell])
                self.maps.show(result.xy, [*gene_layers(result, [gene]), spread], result.shapes)

        self.store.background.run("spread", lambda _: correlation_from(result, gene, cell), show)


def _telling_point(result: Result) -> np.ndarray:
    """Beside a barrier if there is one, where the spread shows the most; else the middle of the section."""
    barriers = with_role(result.shapes, "barrier")
    if barriers:
        return shapely.get_coordinates(barriers[0].geometry.representative_point())[0]
    return np.median(result.xy, axis=0)
