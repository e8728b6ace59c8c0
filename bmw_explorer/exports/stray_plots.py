"""The plots of stray transcripts and doubted labels."""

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

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def stray_plots(catalogue: Catalogue, genes: Sequence[str]) -> list[Plot]:
    """None for a fit that removed no strays. Own counts are drawn for those of `genes` that were modelled."""
    result = catalogue.result
    if not stray_tables.has_strays(result):
        return []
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
    return [maps, leaks, *(_own_counts(catalogue, gene) for gene in genes if gene in result.modelled_genes)]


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
