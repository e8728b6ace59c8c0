"""The picture of a network: one Bokeh figure that is kept, while its links and labels are replaced."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import panel as pn
from bokeh import events, models
from bokeh.core.properties import value
from bokeh.plotting import figure

from bmw_explorer.names import shortened
from bmw_explorer.presentation import chart_style, link_style
from bmw_explorer.presentation.network import Network, Shown
from bmw_explorer.presentation.network_layout import FRAME, from_lines, place_labels, view_around
from bmw_explorer.presentation.raster import Span
from bmw_explorer.views.charts import empty_source, in_pane

FONT_SIZE = 11
# The opacity of whatever has nothing to do with the picked gene.
DIMMED = 0.22
LINK_REACH = 6  # pixels from a link within which a click picks it
# Widths in ems, no less than Roboto's. The server cannot measure text in the browser's font.
LETTER_WIDTHS = dict.fromkeys("iljI.,:", 0.29) | dict.fromkeys("ftr-() ", 0.37) | dict.fromkeys("mwMW@%", 0.9)


class NetworkPicture:
    """`on_gene(name)`, `on_link(row)` and `on_nothing()` hear of clicks. `describe` words the tooltips.

    `strongest` is the strength of the widest line, by default that of the network's strongest link.
    """

    def __init__(self, describe: Callable[[pd.DataFrame], pd.DataFrame], name: str = "network") -> None:
        self.on_gene: Callable[[str], None] = lambda gene: None
        self.on_link: Callable[[int], None] = lambda row: None
        self.on_nothing: Callable[[], None] = lambda: None
        self.zoom: tuple[Span, Span] | None = None
        self.strongest: float | None = None
        self._describe = describe
        self._network: Network | None = None
        self._shown: Shown | None = None
        self._picked: tuple[str, ...] = ()
        self._bright = np.empty(0, bool)
        self._size = FRAME
        wheel = models.WheelZoomTool(speed=1 / 400)
        self.plot = figure(
            x_range=(0, FRAME[0]),
            y_range=(0, FRAME[1]),
            x_axis_type=None,
            y_axis_type=None,
            tools=["pan", wheel],
            active_scroll=wheel,
            toolbar_location=None,
            sizing_mode="stretch_both",
            min_border=1,
            lod_timeout=120,
            lod_threshold=None,
            styles={"--outline-width": "0"},
            name=name,
        )
        self._add_glyphs()
        self._add_hover()
        self.plot.on_event(events.Tap, self._clicked)
        self.plot.on_event(events.DoubleTap, lambda _: self.reset())
        self.plot.on_event(events.RangesUpdate, self._zoomed)
        self.plot.on_change("inner_width", self._resized)
        self.plot.on_change("inner_height", self._resized)

    def __panel__(self) -> pn.pane.Bokeh:
        return in_pane(self.plot)

    def _add_glyphs(self) -> None:
        plot, ends = self.plot, ("x0", "y0", "x1", "y1")
        self._moral = plot.segment(
            *ends,
            source=empty_source(*ends),
            color=chart_style.NEUTRAL,
            line_dash="dashdot",
            line_width=1.2,
            name="moral",
        )
        self._glow = plot.segment(
            *ends,
            source=empty_source(*ends),
            color=chart_style.PICKED,
            alpha=0.55,
            line_width=10,
            name="glow",
        )
        look = {"line_color": "colour", "line_width": "width", "line_dash": "dash", "line_alpha": "alpha"}
        self._links = plot.segment(*ends, source=empty_source(*ends, *look.values()), name="links", **look)
        mark = {"marker": "diamond", "size": 10, "fill_color": link_style.KNOWN_COLOUR, "line_color": "white"}
        self._known = plot.scatter("x", "y", source=empty_source("x", "y"), name="known", **mark)
        self._genes = plot.scatter(
            "x",
            "y",
            source=empty_source("x", "y", "colour", "alpha"),
            fill_color="colour",
            fill_alpha="alpha",
            name="genes",
        )
        self._rings = plot.scatter(
            "x", "y", source=empty_source("x", "y"), fill_color=None, line_width=2, name="rings"
        )
        self._labels = plot.text(
            "x",
            "y",
            "text",
            x_offset="right",
            y_offset="down",
            source=empty_source("x", "y", "text", "right", "down", "alpha"),
            text_alpha="alpha",
            text_align="center",
            text_baseline="middle",
            text_font=value("Roboto"),
            text_font_size=f"{FONT_SIZE}px",
            text_line_height=1,
            background_fill_alpha=0.6,
            name="labels",
        )

    def _add_hover(self) -> None:
        off_genes = models.CustomJS(
            args={"genes": self._genes.data_source},
            code="export default ({genes}) => genes.inspected.indices.length == 0",
        )
        tips = [("Gene", "@gene"), ("Module", "@module"), ("Links shown", "@links")]
        self._link_tips = models.HoverTool(
            renderers=[self._links], limit=1, line_policy="interp", filters={"@width": off_genes}
        )
        self.plot.add_tools(
            models.HoverTool(renderers=[self._genes], tooltips=tips, limit=1), self._link_tips
        )

    @property
    def view(self) -> tuple[Span, Span]:
        return self.zoom or view_around(self._placed)

    @property
    def _placed(self) -> np.ndarray:
        """(k, 2) the positions that the picture must hold when it is not zoomed."""
        if self._shown is None:
            return np.empty((0, 2))
        return self._shown.positions[self._shown.genes] if self._shown.own_layout else self._shown.positions

    def set_theme(self, dark: bool) -> None:
        ink, paper = ("#eeeeee", "#121212") if dark else ("#222222", "#ffffff")
        self._labels.glyph.update(text_color=ink, background_fill_color=paper)
        self._genes.glyph.line_color = paper
        self._rings.glyph.line_color = ink

    def show(self, network: Network, shown: Shown, picked: tuple[str, ...], link: int | None) -> None:
        """Ring the `picked` genes and light up `link`. Around a single picked gene, the rest is dimmed."""
        before = self._shown
        moved = before is None or not np.array_equal(before.positions, shown.positions)
        same_lines = (
            before is not None
            and not moved
            and network is self._network
            and np.array_equal(before.drawn, shown.drawn)
        )
        self._network, self._shown, self._picked = network, shown, picked
        rows = shown.drawn[::-1]
        own = np.isin(rows, network.touching(rows, picked))
        dims = len(picked) == 1 and own.any()
        alpha = link_style.link_opacities(network, rows) * (np.where(own, 1, DIMMED / 2) if dims else 1)
        self._bright = np.isin(shown.genes, network.ends[rows[own]]) | (not dims)
        if same_lines:
            self._links.data_source.data["alpha"] = alpha
        else:
            self._draw_links(network, shown.positions, rows, alpha)
            x, y = link_style.known_marks(network, shown).T.copy()
            self._known.data_source.data = {"x": x, "y": y}
        self._moral.data_source.data = _segments(shown.positions[shown.moral])
        lit = shown.links[shown.links == link]
        self._glow.data_source.data = _segments(shown.positions[network.ends[lit]])
        self._draw_genes(network, shown)
        self.reset() if moved else self._label()

    def reset(self) -> None:
        self.zoom = None
        for axis, (start, end) in zip((self.plot.x_range, self.plot.y_range), self.view, strict=True):
            axis.update(start=start, end=end)
        self._label()

    def _draw_links(
        self, network: Network, positions: np.ndarray, rows: np.ndarray, alpha: np.ndarray
    ) -> None:
        words = self._describe(network.edges.iloc[rows])
        self._links.data_source.data = {
            **_segments(positions[network.ends[rows]]),
            "colour": link_style.link_colours(network, rows),
            "width": chart_style.link_widths(network.strength[rows], self.strongest or network.strongest),
            "dash": link_style.link_dashes(network, rows),
            "alpha": alpha,
            **{f"tip{place}": list(words[column]) for place, column in enumerate(words)},
        }
        self._link_tips.tooltips = [(column, f"@tip{place}") for place, column in enumerate(words)]

    def _draw_genes(self, network: Network, shown: Shown) -> None:
        x, y = shown.positions[shown.genes].T.copy()
        modules, names = network.modules[shown.genes], ["none", *network.grouping.table["name"]]
        self._genes.data_source.data = {
            "x": x,
            "y": y,
            "gene": list(network.genes[shown.genes]),
            "colour": chart_style.module_colours(modules),
            "alpha": np.where(self._bright, 1, DIMMED),
            "module": [names[module] for module in modules],
            "links": np.bincount(network.ends[shown.drawn].ravel(), minlength=len(network.genes))[
                shown.genes
            ],
        }
        ringed = network.genes[shown.genes].isin(self._picked)
        self._rings.data_source.data = {"x": x[ringed], "y": y[ringed]}
        self._genes.glyph.size = 2 * chart_style.gene_radius(len(x))
        self._rings.glyph.size = self._genes.glyph.size + 3

    def _pixels(self, points: np.ndarray) -> np.ndarray:
        low, high = np.transpose(self.view)
        return (points - low) / (high - low) * self._size

    def _label(self) -> None:
        network, shown = self._network, self._shown
        if network is None or shown is None:
            return
        # Those that are not dimmed choose their places first.
        order = np.argsort(~self._bright, kind="stable")
        genes, pixels = shown.genes[order], self._pixels(shown.positions)
        names = [shortened(gene) for gene in network.genes[genes]]
        sizes = np.array([(_text_width(name), FONT_SIZE + 1) for name in names]).reshape(-1, 2)
        lines = pixels[network.ends[shown.drawn]]
        offsets = place_labels(pixels[genes], sizes, chart_style.gene_radius(len(names)), self._size, lines)
        # A picked gene is named even in a crowd.
        offsets[np.isnan(offsets[:, 0]) & network.genes[genes].isin(self._picked)] = 0, FONT_SIZE + 3
        kept = np.flatnonzero(np.isfinite(offsets[:, 0]))
        x, y = shown.positions[genes[kept]].T.copy()
        self._labels.data_source.data = {
            **{"x": x, "y": y, "right": offsets[kept, 0], "down": -offsets[kept, 1]},
            "text": [names[gene] for gene in kept],
            "alpha": np.where(self._bright[order[kept]], 1, 2 * DIMMED),
        }

    def _resized(self, attr: str, old: Any, new: Any) -> None:
        if new and new > 10:
            self._size = np.where([attr == "inner_width", attr == "inner_height"], new, self._size)
            self._label()

    def _zoomed(self, event: Any) -> None:
        view = ((event.x0, event.x1), (event.y0, event.y1))
        if None not in view[0] + view[1] and not np.allclose(view, self.view):
            self.zoom = view
            self._label()

    def _clicked(self, event: Any) -> None:
        network, shown = self._network, self._shown
        if network is None or shown is None:
            return
        pixels = self._pixels(shown.positions) - self._pixels(np.array([event.x, event.y]))
        to_genes = np.hypot(*pixels[shown.genes].T)
        to_links = np.hypot(*from_lines(np.zeros((1, 2)), pixels[network.ends[shown.drawn]])[0].T)
        if to_genes.min(initial=np.inf) <= chart_style.gene_radius(len(to_genes)) + 2:
            self.on_gene(network.genes[shown.genes[to_genes.argmin()]])
        elif to_links.min(initial=np.inf) <= LINK_REACH:
            self.on_link(int(shown.drawn[to_links.argmin()]))
        else:
            self.on_nothing()


def _segments(lines: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip(("x0", "y0", "x1", "y1"), lines.reshape(-1, 4).T.copy(), strict=True))


@lru_cache(maxsize=4096)
def _text_width(text: str) -> float:
    widths = (LETTER_WIDTHS.get(c, 1.0 if not c.isascii() else 0.7 if c.isupper() else 0.57) for c in text)
    return FONT_SIZE * sum(widths) + 2
