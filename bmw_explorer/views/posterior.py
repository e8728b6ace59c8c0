"""The Maps tab: what the model makes of one gene, and of the cells' strays and labels."""

from typing import Any

import numpy as np
import panel as pn
import shapely

from bmw_explorer.analysis.correlation import correlation_from
from bmw_explorer.presentation import result_layers
from bmw_explorer.presentation.layer import Layer
from bmw_explorer.presentation.stray_tables import background_sentence, has_strays, stray_sentence
from bmw_explorer.results.result import Result
from bmw_explorer.shapes import with_role
from bmw_explorer.state.store import Store
from bmw_explorer.views import charts
from bmw_explorer.views.colouring import gene_layer
from bmw_explorer.views.gene_note import GeneNote
from bmw_explorer.views.maps import LinkedMaps
from bmw_explorer.views.parts import Either, line, markup, set_quietly, switcher
from bmw_explorer.views.strays import DoubtedCells, Leaks
from bmw_explorer.views.tab import Tab

MODES = {
    "Posterior": "posterior",
    "Expected counts": "counts",
    "Spread from a cell": "spread",
    "Strays": "strays",
    "Own counts": "own",
    "Doubted labels": "doubted",
    "Background": "background",
}
# These show the same for every gene.
OF_CELLS = ("strays", "doubted")
ABOUT = {
    "mean": "The posterior mean is the expression without its noise. Residuals should look like noise.",
    "level": "The level is the expression without its noise, whatever the cell's depth. Residuals should "
    "look like noise.",
    "counts": "The count that the model expects of each cell, given its size, its neighbours and its other "
    "genes.",
    "spread": "Click a cell to see how far the model carries what it learns there. It does not cross a "
    "barrier.",
    "own": "The own count is what is left without the transcripts that strayed in from cells of other types. "
    "It is an estimate, and the links are sought in it.",
    "doubted": "The counts of these cells suit another type better, and the fit used that one. Your "
    "annotation is unchanged. Click a row to find its cell.",
}
HATCHED = " Hatched cells were held out or missing."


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
        # Each is made when it is first shown.
        self._cards: dict[str, Any] = {}
        self._beside = charts.column(share=0.85)
        charts.display(self._beside, False)
        top = pn.Row(self._mode, self._about, sizing_mode="stretch_width", min_height=46, margin=0)
        body = charts.row(charts.column(self.maps), self._beside)
        self._either = Either(charts.column(top, GeneNote(self), body))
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
        obstacle = "" if fitted is None else _obstacle(fitted, gene, mode)
        mode = "posterior" if obstacle or fitted is None else mode
        charts.display(self._beside, mode in OF_CELLS)
        about = ""
        if mode in OF_CELLS:
            about = self._of_cells(fitted, mode)
        elif result is None or gene not in result.genes:
            # The browser lays the maps out now, and later has only to fill them.
            section = store.source.section
            observed = gene_layer(section, gene, store.plan.settings.transform)
            self.maps.show(section.xy, result_layers.awaited_layers(observed), store.plan.shapes)
        else:
            about = self._of_gene(result, gene, mode)
        warning = f"{obstacle} This is the posterior."
        self._about.object = line(warning, "warning") if obstacle else line(about, "hint")
        offered = self._mode.value == "background" or (fitted is not None and "background" in fitted.info)
        set_quietly(
            self._mode,
            options={name: each for name, each in MODES.items() if offered or each != "background"},
        )

    def _of_gene(self, result: Result, gene: str, mode: str) -> str:
        """Draw, and say what is drawn."""
        about = ABOUT.get(mode, "")
        if mode == "spread":
            self._spread(result, gene)
            return about
        if mode == "counts":
            layers = result_layers.count_layers(result, gene)
        elif mode == "own":
            layers = result_layers.own_layers(result, gene)
        elif mode == "background":
            layers = result_layers.background_layers(result, gene, self.store.source.section)
            about = background_sentence(result)
        else:
            layers = result_layers.posterior_layers(result, gene)
            about = ABOUT["level" if result_layers.has_levels(result) else "mean"]
            about += HATCHED if result.layer("predicted", gene).any() else ""
        self.maps.show(result.xy, layers, result.shapes)
        return about

    def _of_cells(self, result: Result, mode: str) -> str:
        strays = mode == "strays"
        if mode not in self._cards:
            self._cards[mode] = Leaks() if strays else DoubtedCells(self, self.maps.mark)
        self._cards[mode].show(result)
        charts.bring_forward(self._beside, self._cards[mode].layout)
        layer = result_layers.stray_share_layer(result) if strays else result_layers.doubted_layer(result)
        self.maps.show(result.xy, [layer], result.shapes)
        return stray_sentence(result) if strays else ABOUT[mode]

    def _spread(self, result: Result, gene: str) -> None:
        point = _telling_point(result) if self._point is None else self._point
        cell = int(np.argmin(np.square(result.xy - point).sum(axis=1)))

        def show(values: Any) -> None:
            if self.store.chosen.result is result and self._mode.value == "spread":
                title = f"Correlation with {result.adata.obs_names[cell]}"
                spread = Layer(title, values, "Correlation under the model", kind="quantity", limits=(0, 1))
                self.maps.mark(result.xy[cell])
                self.maps.show(result.xy, [*result_layers.gene_layers(result, [gene]), spread], result.shapes)

        self.store.background.run("spread", lambda _: correlation_from(result, gene, cell), show)


def _obstacle(result: Result, gene: str, mode: str) -> str:
    """Why this fit has nothing to show in the mode, if that is so."""
    if mode in (*OF_CELLS, "own") and not has_strays(result):
        if not result.cell_types:
            return "To find strays, choose Cell types on the left and fit again."
        if result.model != "counts":
            return "Strays are found only in counts, and these values were not fitted as counts."
        return "Strays are found only in cells that have one type each, and these have amounts."
    if mode in ("spread", "own") and gene not in result.modelled_genes:
        return f"Only a modelled gene has {'a spread' if mode == 'spread' else 'own counts'}."
    if mode == "counts" and "bmw_rate" not in result.adata.layers:
        return "Only the counts model gives expected counts."
    if mode == "background" and "background" not in result.info:
        return "This fit had no negative controls."
    return ""


def _telling_point(result: Result) -> np.ndarray:
    """Beside a barrier if there is one, where the spread shows the most; else the middle of the section."""
    barriers = with_role(result.shapes, "barrier")
    if barriers:
        return shapely.get_coordinates(barriers[0].geometry.representative_point())[0]
    return np.median(result.xy, axis=0)
