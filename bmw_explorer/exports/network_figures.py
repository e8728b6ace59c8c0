"""The gene network, its checks and an atlas's heat map as figures."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.textpath import text_to_path

from bmw_explorer.exports.plot import PAGE_WIDTH, new_figure
from bmw_explorer.names import shortened
from bmw_explorer.presentation import chart_style, link_style
from bmw_explorer.presentation.colours import DIVERGING
from bmw_explorer.presentation.link_checks import LinkCheck
from bmw_explorer.presentation.network import Network, Shown
from bmw_explorer.presentation.network_layout import MOST_LABELS, place_labels, view_around
from bmw_explorer.presentation.raster import Span

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# In points, as are all lengths in the picture of the network.
PICTURE = np.array([PAGE_WIDTH * 72, 335.0])
LABEL_SIZE = 7.0
POINTS_PER_PIXEL = 0.6
FOOTNOTE_LETTERS = 140


def network_figure(network: Network, shown: Shown, view: tuple[Span, Span] | None, footnote: str) -> Figure:
    """`view` is the x and y spans of the layout to show, by default those that hold every shown gene."""
    return networks_figure(network, shown, {"": (network, shown)}, view, footnote)


def networks_figure(
    whole: Network,
    all_shown: Shown,
    panels: dict[str, tuple[Network, Shown]],
    view: tuple[Span, Span] | None,
    footnote: str,
) -> Figure:
    """The `panels` side by side under their titles. They share the layout, widths and key of `whole`."""
    key, lines = _key(whole, all_shown), textwrap.wrap(footnote, FOOTNOTE_LETTERS)
    foot, size = 5 + 9 * len(lines), PICTURE / [len(panels), 1]
    below = foot + 8 + 11.5 * np.ceil(len(key) / 4)
    height = size[1] + below + (40 if len(panels) > 1 else 24)
    figure = new_figure(PAGE_WIDTH, height / 72, layout=None)
    low, high = np.transpose(view or view_around(all_shown.positions[all_shown.genes]))
    points = (all_shown.positions - low) / (high - low) * size
    for place, (title, (network, shown)) in enumerate(panels.items()):
        box = (place / len(panels), below / height, 1 / len(panels), size[1] / height)
        axes = figure.add_axes(box, xlim=(0, size[0]), ylim=(0, size[1]), title=shortened(title, 56))
        axes.set_axis_off()
        _draw_network(axes, network, shown, points, whole.strongest)
    figure.legend(handles=key, loc="lower center", bbox_to_anchor=(0.5, foot / height), ncols=4)
    figure.text(0.5, 4 / height, "\n".join(lines), ha="center", va="bottom", fontsize=7, color="#555555")
    return figure


def _draw_network(axes: Axes, network: Network, shown: Shown, points: np.ndarray, strongest: float) -> None:
    rows = shown.drawn[::-1]
    lines, strength = points[network.ends[rows]], network.strength[rows]
    axes.add_collection(
        LineCollection(list(points[shown.moral]), colors=chart_style.NEUTRAL, linewidths=0.5, linestyles="-.")
    )
    axes.add_collection(
        LineCollection(
            list(lines),
            colors=to_rgba_array(
                link_style.link_colours(network, rows), link_style.link_opacities(network, rows)
            ),
            linewidths=chart_style.link_widths(strength, strongest) * POINTS_PER_PIXEL,
            linestyles=link_style.link_dashes(network, rows) or "-",
        )
    )
    x, y = lines[network.known[rows]].mean(axis=1).T
    axes.scatter(x, y, s=9, marker="D", c=link_style.KNOWN_COLOUR, edgecolors="white", lw=0.4, zorder=2.5)
    radius = chart_style.gene_radius(len(shown.genes)) * POINTS_PER_PIXEL
    axes.scatter(
        points[shown.genes, 0],
        points[shown.genes, 1],
        s=(2 * radius) ** 2,
        c=chart_style.module_colours(network.modules[shown.genes]),
        edgecolors="white",
        linewidths=0.5,
        zorder=3,
    )
    _draw_labels(axes, network.genes[shown.genes], points[shown.genes], radius, lines[::-1])


def _draw_labels(axes: Axes, genes: pd.Index, points: np.ndarray, radius: float, lines: np.ndarray) -> None:
    font, frame = (
        FontProperties(size=LABEL_SIZE, style="italic"),
        np.array([axes.get_xlim()[1], axes.get_ylim()[1]]),
    )
    names = [shortened(gene) for gene in genes]
    sizes = np.tile([0.0, LABEL_SIZE + 1], (len(names), 1))
    for gene in np.flatnonzero(((points >= 0) & (points <= frame)).all(axis=1))[:MOST_LABELS]:
        sizes[gene, 0] = text_to_path.get_text_width_height_descent(names[gene], font, False)[0] + 2
    backing = {"facecolor": "white", "alpha": 0.65, "linewidth": 0, "pad": 0}
    for name, (x, y) in zip(names, points + place_labels(points, sizes, radius, frame, lines), strict=True):
        if np.isfinite(x):
            axes.text(x, y, name, fontproperties=font, ha="center", va="center", bbox=backing, zorder=4)


def _key(network: Network, shown: Shown) -> list[Artist]:
    key: list[Artist] = []
    for strength in chart_style.key_strengths(network.strongest):
        width = chart_style.link_widths(np.array(strength), network.strongest) * POINTS_PER_PIXEL
        label = f"{'Negative' if strength < 0 else 'Positive'}, strength {abs(strength):g}"
        key.append(
            Line2D([], [], color=chart_style.sign_colours(np.array([strength]))[0], lw=width, label=label)
        )
    for dash, colour, meaning in link_style.line_key(network, shown):
        key.append(Line2D([], [], color=colour, label=meaning))
        key[-1].set(linestyle=dash)
    if network.known[shown.drawn].any():
        key.append(Line2D([], [], color=link_style.KNOWN_COLOUR, marker="D", ms=3, ls="", label="Known pair"))
    for colour, label in chart_style.module_key(network, shown):
        key.append(Line2D([], [], color=colour, marker="o", ms=5, linestyle="", label=shortened(label, 30)))
    return key


def check_chart(edges: pd.DataFrame, check: LinkCheck) -> Figure:
    figure = new_figure(PAGE_WIDTH / 2 + 0.8, 3)
    axes = figure.add_subplot(xlabel=check.x_label, ylabel=check.y_label)
    axes.axhline(0.5, color=chart_style.NEUTRAL, linewidth=0.6, linestyle="--")
    colours = chart_style.sign_colours(edges["in_cell"].to_numpy())
    dots: dict[str, Any] = {"s": 7, "alpha": 0.6, "linewidths": 0, "rasterized": len(edges) > 4000}
    axes.scatter(edges[check.x], edges[check.y], c=colours, **dots)
    axes.set_ylim(-0.04, 1.04)
    return figure


def heat_map(strength: pd.DataFrame, retained: pd.DataFrame) -> Figure:
    """Both tables are links × sections. `strength` is NaN where a link was not tested."""
    links, sections = strength.shape
    figure = new_figure(float(np.clip(3 + 0.22 * sections, 4, 2 * PAGE_WIDTH)), 2 + 0.125 * links)
    axes = figure.add_subplot()
    limit = float(np.nanmax(np.abs(strength.to_numpy()), initial=1e-3))
    colours = colormaps[DIVERGING].with_extremes(bad=chart_style.NO_MODULE)
    image = axes.imshow(strength, cmap=colours, vmin=-limit, vmax=limit, aspect="auto", interpolation="none")
    row, column = np.nonzero(retained.to_numpy())
    dots = axes.scatter(column, row, s=5, c="black", edgecolors="white", linewidths=0.3, label="Retained")
    axes.set_yticks(range(links), [shortened(name, 40) for name in strength.index], fontstyle="italic")
    names = [shortened(name) for name in strength.columns]
    axes.set_xticks(range(sections), names, rotation=90, fontsize=7 if sections < 100 else 5)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    figure.colorbar(image, label="Strength", shrink=min(1, 20 / max(links, 1)))
    key = [dots, Patch(color=chart_style.NO_MODULE, label="Not tested")]
    figure.legend(handles=key, loc="outside lower center", ncols=2)
    return figure
