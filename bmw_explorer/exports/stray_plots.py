"""The plots of stray transcripts, doubted labels and the background."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bmw_explorer.exports.catalogue import Catalogue
from bmw_explorer.exports.maps import layer_table
from bmw_explorer.exports.plot import PAGE_WIDTH, Plot, new_figure
from bmw_explorer.names import shortened
from bmw_explorer.presentation import result_layers, stray_tables
from bmw_explorer.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def stray_plots(catalogue: Catalogue, genes: Sequence[str]) -> list[Plot]:
    """Those that the result has. Own counts are drawn for those of `genes` that were modelled."""
    result = catalogue.result
    background = [_background(catalogue)] if "background" in result.info else []
    if not stray_tables.has_strays(result):
        return background
    maps = catalogue.plot(
        "strays",
        "Stray transcripts and doubted labels",
        stray_tables.stray_sentence(result),
        catalogue.drawn(
            lambda: [result_layers.stray_share_layer(result), result_layers.doubted_layer(result)]
        ),
        lambda: stray_tables.typed_cells(result),
    )
    leaks = catalogue.plot(
        "leaks",
        "Which type leaks into which",
        "The share of the transcripts in each column's cells that came from each row's type.",
        lambda _: _leak_chart(stray_tables.leak_matrix(result)),
        lambda: result.info["strays"],
    )
    own = [_own_counts(catalogue, gene) for gene in genes if gene in result.modelled_genes]
    return [maps, leaks, *own, *background]


def _background(catalogue: Catalogue) -> Plot:
    result = catalogue.result
    return catalogue.chart(
        "background",
        f"Genes against the {result.info['background']['kind']}",
        stray_tables.background_sentence(result),
        _background_chart,
        lambda: _background_table(result),
    )


def _background_table(result: Result) -> pd.DataFrame:
    """The modelled genes, the scarcest first."""
    genes, background = result.modelled_genes, result.info["background"]
    table = pd.DataFrame(
        {
            "gene": genes,
            "mean_count": [np.nanmean(result_layers.measured_counts(result, gene).values) for gene in genes],
            "above_background": ~genes.isin(stray_tables.genes_at_background(result)),
            "controls_mean": background["per_cell"],
            "controls_ceiling": background["ceiling"],
        }
    )
    return table.sort_values("mean_count", kind="stable", ignore_index=True)


def _background_chart(table: pd.DataFrame) -> Figure:
    figure = new_figure(4.6, 2.8)
    axes = figure.add_subplot(xlabel="Modelled genes, by rank", ylabel="Mean count in a cell", yscale="log")
    for above, genes in table.groupby("above_background"):
        name, colour = ("Higher", "#1f6f8b") if above else ("No higher", "#d55e00")
        axes.scatter(genes.index + 1, genes["mean_count"], 8, colour, label=f"{name} ({len(genes):,})")
    for column, name, dashes in (("ceiling", "upper limit", "-"), ("mean", "mean", ":")):
        axes.axhline(table[f"controls_{column}"][0], c="0.3", lw=0.8, ls=dashes, label=f"Controls' {name}")
    # The default labels are written as mathematics, which is switched off to keep names as text.
    axes.yaxis.set_major_formatter("{x:g}")
    axes.tick_params(which="minor", labelleft=False)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _own_counts(catalogue: Catalogue, gene: str) -> Plot:
    result = catalogue.result
    return catalogue.plot(
        f"own_{gene}",
        f"Own counts of {gene}",
        "The counts as measured, beside the part of them that is expected to be each cell's own.",
        catalogue.drawn(lambda: result_layers.own_layers(result, gene)),
        lambda: layer_table(result.adata.obs_names, result.xy, result_layers.own_layers(result, gene)),
        [gene],
    )


def _leak_chart(shares: pd.DataFrame) -> Figure:
    side = float(np.clip(2.6 + 0.2 * len(shares), 3.6, PAGE_WIDTH - 0.8))
    figure = new_figure(side + 0.8, side)
    axes = figure.add_subplot(xlabel="Into cells of", ylabel="From")
    image = axes.imshow(100 * shares.fillna(0), cmap="Oranges", vmin=0, aspect="auto", interpolation="none")
    names, size = [shortened(str(name), 28) for name in shares.index], min(7, 300 / max(len(shares), 1))
    axes.set_yticks(range(len(names)), names, size=size)
    axes.set_xticks(range(len(names)), names, size=size, rotation=60, ha="right", rotation_mode="anchor")
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    figure.colorbar(image, label="% of the receiver's transcripts", shrink=0.7)
    return figure
