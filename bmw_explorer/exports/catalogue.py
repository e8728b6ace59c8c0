"""Every plot of a result, with its name, its caption and its table."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bmw_explorer.analysis.references import References
from bmw_explorer.analysis.scores import calibration
from bmw_explorer.exports import charts
from bmw_explorer.exports.maps import MapLook, map_figure
from bmw_explorer.exports.network_figures import check_chart, network_figure
from bmw_explorer.exports.plot import Plot
from bmw_explorer.presentation import result_layers, tables
from bmw_explorer.presentation.layer import Layer
from bmw_explorer.presentation.link_checks import CHECKS, LinkCheck, checked_table
from bmw_explorer.presentation.link_wording import LINK_MEANING, given_line, network_caveats, shown_summary
from bmw_explorer.presentation.network import LinkFilter, Network, network_of
from bmw_explorer.presentation.raster import Span
from bmw_explorer.presentation.wording import prediction_parts
from bmw_explorer.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Table = Callable[[], pd.DataFrame]


@dataclass(frozen=True)
class Catalogue:
    result: Result
    look: MapLook = field(default_factory=MapLook)
    references: References = field(default_factory=References)

    def links(self, measure: str = "in_cell") -> Network:
        return network_of(self.result, measure, self.references.known_pairs)

    def maps(self, gene: str) -> Plot:
        title, shown = f"Posterior maps of {gene}", "pattern without measurement noise"
        if result_layers.has_levels(self.result):
            shown = "level: its pattern without counting noise, whatever each cell's total count"
        if gene in self.result.mapped_genes:
            sparse = gene in self.result.too_sparse_genes
            title += ", with too little to go on" if sparse else ", mapped from the fit"
        return self.plot(
            f"maps_{gene}",
            title,
            f"The second map is the gene's {shown}. Where it is hatched the fit saw no value, so it is a "
            "prediction.",
            self.drawn(lambda: result_layers.posterior_layers(self.result, gene)),
            lambda: tables.map_table(self.result, gene),
            [gene],
        )

    def spectrum(self, gene: str) -> Plot:
        return self.chart(
            f"spectrum_{gene}",
            f"Spectrum of {gene}",
            "Variance at each spatial scale. In a good fit the line follows the dots.",
            lambda table: charts.spectrum_chart(table, str(self.result.info["source"]["units"])),
            lambda: tables.spectrum_table(self.result, gene),
            [gene],
        )

    def comparison(self, gene: str) -> Plot:
        return self.plot(
            f"cokriging_{gene}",
            f"Predictions of held-out {gene}",
            "The first map is the truth. In the others, the values inside the dashed outline are one "
            f"method's predictions. All share one colour scale. {prediction_parts(self.result)}",
            self.drawn(lambda: result_layers.comparison_layers(self.result, gene, ("one_gene", "ridge"))),
            lambda: tables.prediction_table(self.result, gene),
            [gene],
        )

    def truth(self, gene: str) -> Plot:
        return self.chart(
            f"predicted_against_true_{gene}",
            f"Predicted against true values of {gene}",
            "Each dot is a held-out cell. Perfect predictions would lie on the line.",
            charts.truth_chart,
            lambda: tables.prediction_table(self.result, gene),
            [gene],
        )

    def borrowed(self, gene: str) -> Plot:
        caption = "The linked genes that did most for the process's prediction of it."
        if self.result.model == "counts":
            caption += " What the added regression drew on is not shown."
        return self.chart(
            f"borrowed_{gene}",
            f"What {gene} borrowed from",
            caption,
            charts.borrowed_chart,
            lambda: tables.borrowed_table(self.result, gene),
        )

    def reduction(self) -> Plot:
        return self.chart(
            "error_reduction",
            "Error in the hold-out",
            "The fall in mean squared error against a fit of the gene alone; higher is better. Lines are 90% "
            f"intervals from resampling spatial blocks. {prediction_parts(self.result)}",
            charts.reduction_chart,
            lambda: tables.ranking_table(self.result),
        )

    def calibration(self, gene: str | None = None) -> Plot:
        caption = "A method below the diagonal is too sure of itself, and one above it is too cautious."
        if self.result.model == "counts":
            caption += " BMW's intervals end on whole counts, so they hold more than they state."
        return self.chart(
            f"calibration_{gene}" if gene else "calibration",
            f"Calibration for {gene}" if gene else "Calibration",
            caption,
            charts.calibration_chart,
            lambda: calibration(self.result, gene),
            [gene] if gene else [],
        )

    def barriers(self, effect: pd.DataFrame) -> Plot:
        return self.chart(
            "barrier_effect",
            "With and without barriers",
            "The fall in mean squared error against the same fit without barriers, with 90% intervals.",
            charts.barrier_chart,
            lambda: effect,
        )

    def network(
        self,
        choice: LinkFilter | None = None,
        view: tuple[Span, Span] | None = None,
        measure: str = "in_cell",
    ) -> Plot:
        network, within = self.links(measure), measure == "in_cell"
        choice = choice or network.opening
        shown, caveats, given = network.show(choice), network_caveats(self.result), given_line(self.result)
        labels = [caveat.partition(":")[0] + "." for caveat in caveats if ":" in caveat]
        footnote = " ".join(
            [shown_summary(network, choice, shown), f"Least strength {choice.strength:g}.", given, *labels]
        )
        return self.plot(
            "network" if within else "network_across_cells",
            "Gene network" if within else "Gene network across cells",
            " ".join(
                [
                    LINK_MEANING[measure],
                    "Colours are modules: genes that rise together. A paler line is less probable.",
                    *caveats,
                ]
            ),
            lambda _: network_figure(network, shown, view, footnote),
            lambda: network.edges.assign(association=tables.association(network.edges[measure])).iloc[
                shown.links
            ],
        )

    def check(self, check: LinkCheck) -> Plot:
        edges = checked_table(self.result)
        return self.chart(
            check.name,
            check.title,
            f"{check.sentence(edges)} Each dot is a candidate link: red if positive, blue if negative.",
            lambda table: check_chart(table, check),
            lambda: edges[["parent", "child", "strength", check.x, check.y, "in_cell"]],
        )

    def of_hold_out(self, genes: Sequence[str]) -> list[Plot]:
        scored = tables.ranked_genes(self.result)
        plots = [self.reduction(), self.calibration()] if scored else []
        for gene in genes:
            if gene in scored:
                plots += [self.comparison(gene), self.truth(gene), self.borrowed(gene)]
        return plots

    def of_network(self) -> list[Plot]:
        return [*self.networks(), *self.checks()]

    def networks(self) -> list[Plot]:
        if self.result.links.empty:
            return []
        if not len(network_of(self.result, "across_cells").passing()):
            return [self.network()]
        return [self.network(), self.network(measure="across_cells")]

    def checks(self) -> list[Plot]:
        return [self.check(check) for check in CHECKS.values() if check.possible(self.result.edges)]

    def of_genes(self, genes: Sequence[str]) -> list[Plot]:
        """A mapped gene has no parameters, and so no fitted spectrum."""
        plots = []
        for gene in genes:
            plots.append(self.maps(gene))
            if gene in self.result.modelled_genes:
                plots.append(self.spectrum(gene))
        return plots

    def drawn(self, maps: Callable[[], list[Layer]]) -> Callable[[int], Figure]:
        return lambda dpi: map_figure(self.result.xy, maps(), self.result.shapes, self.look, dpi)

    def chart(
        self,
        name: str,
        title: str,
        caption: str,
        draw: Callable[[pd.DataFrame], Figure],
        table: Table,
        genes: Sequence[str] = (),
    ) -> Plot:
        table = cache(table)
        return self.plot(name, title, caption, lambda _: draw(table()), table, genes)

    def plot(
        self,
        name: str,
        title: str,
        caption: str,
        draw: Callable[[int], Figure],
        table: Table,
        genes: Sequence[str] = (),
    ) -> Plot:
        """`genes` are those that the whole table is about. With identifiers, it gets columns for both."""
        named = () if self.result.gene_ids is None else genes
        remarks = {
            "simulated data": self.result.info["source"]["simulated"],
            "approximate fit": self.result.info["stage"] == "vi",
        }
        remark = ", ".join(remark for remark, applies in remarks.items() if applies)

        def identified() -> pd.DataFrame:
            return tables.with_ids(self.result, tables.naming(table(), named))

        return Plot(name, title, caption, draw, identified, remark)


def featured_genes(result: Result) -> list[str]:
    """The best, middle and worst predicted held-out genes, or else the three strongest patterns."""
    if ranked := tables.ranked_genes(result):
        return list(dict.fromkeys([ranked[0], ranked[len(ranked) // 2], ranked[-1]]))
    return list(result.genes[np.argsort(-result.adata.var["bmw_variance"].to_numpy(), kind="stable")[:3]])
