"""Two fits side by side: the links that stay, go and appear."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bmw_explorer.analysis.modules import GeneModules
from bmw_explorer.presentation.network import OPENING_GENES, Network, Shown, network_of
from bmw_explorer.results.result import Result, clear_of_zero

SIDES = ("first", "second")
CHANGES = ("stays", "goes", "appears", "reverses")
PLURALS = ("stay", "go", "appear", "reverse")


@dataclass(frozen=True, eq=False)
class LinkChanges:
    """From the `first` fit to the `second`, among the genes that both modelled."""

    first: Result
    second: Result
    measure: str = "in_cell"

    @cached_property
    def genes(self) -> pd.Index:
        return self.first.modelled_genes.intersection(self.second.modelled_genes, sort=False)

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row for each pair that is a link in either fit, the strongest first.

        For each side there is the value, its interval, the probability, the verdict, whether it is a link,
        and its `row` in that fit's links. They are NaN, false and −1 for a pair that was no candidate there.
        """
        table = self._side(self.first, "first").join(self._side(self.second, "second"), how="outer")
        for side in SIDES:
            table[f"{side}_is_link"] = table[f"{side}_is_link"].eq(True)
            table[f"{side}_row"] = table[f"{side}_row"].fillna(-1).astype(int)
        table = table[table["first_is_link"] | table["second_is_link"]]
        before, after = (table[f"{side}_is_link"].to_numpy() for side in SIDES)
        first, second = (np.where(table[f"{side}_is_link"], table[side], 0) for side in SIDES)
        turned = (first * second < 0) & clear_of_zero(table, "first") & clear_of_zero(table, "second")
        one, other = np.divmod(table.index.to_numpy(int), max(len(self.genes), 1))
        table = table.reset_index(drop=True).assign(
            strength=np.where(abs(first) >= abs(second), first, second)
        )
        table.insert(0, "change", np.select([~after, ~before, turned], CHANGES[1:], "stays").astype(object))
        table.insert(0, "gene_b", self.genes[other])
        table.insert(0, "gene_a", self.genes[one])
        return table.sort_values("strength", key=np.abs, ascending=False, kind="stable", ignore_index=True)

    def _side(self, result: Result, side: str) -> pd.DataFrame:
        network, measure = network_of(result, self.measure), self.measure
        links = network.edges
        ends = np.sort(self.genes.get_indexer(result.modelled_genes)[result.link_ends], axis=1)
        table = pd.DataFrame(
            {
                **{f"{side}{end}": links[f"{measure}{end}"] for end in ("", "_low", "_high")},
                f"{side}_probability": links["probability"],
                f"{side}_verdict": links["verdict"],
                f"{side}_is_link": ~network.doubtful,
                f"{side}_row": np.arange(len(links)),
            }
        )
        return table.set_axis(ends @ [len(self.genes), 1])[ends[:, 0] >= 0]

    @cached_property
    def network(self) -> Network:
        """The links of both, each at its stronger value, coloured by the first fit's modules."""
        modules = network_of(self.first).grouping
        own = modules.genes.get_indexer(self.genes)
        table = self.table.assign(parent=self.table["gene_a"], child=self.table["gene_b"], probability=np.nan)
        shared = GeneModules(modules.numbers[own], modules.weights[own], self.genes)
        step = network_of(self.first, self.measure).step
        return Network(self.genes, table, "strength", shared, step, OPENING_GENES // 2)

    @cached_property
    def sides(self) -> tuple[Network, ...]:
        return tuple(replace(self.network, measure=side) for side in SIDES)

    def each_side(self, shown: Shown) -> list[tuple[Network, Shown]]:
        """Each fit's own part of what is shown of `network`, with the same genes in the same places."""
        is_link = (self.table[f"{side}_is_link"].to_numpy()[shown.links] for side in SIDES)
        return [
            (side, replace(shown, links=shown.links[own]))
            for side, own in zip(self.sides, is_link, strict=True)
        ]

    def sentence(self, rows: np.ndarray | slice = slice(None)) -> str:
        counts = self.table["change"].iloc[rows].value_counts().reindex(CHANGES, fill_value=0)
        stay, go, appear, reverse = (
            f"{count:,} {change if count == 1 else plural}"
            for (change, count), plural in zip(counts.items(), PLURALS, strict=True)
        )
        return f"{stay}, {go} and {appear}" + (f"; {reverse}" if counts["reverses"] else "")

    @property
    def caveat(self) -> str:
        """What makes the two fits less than alike, apart from the question that was put."""
        fits, remarks = (self.first, self.second), []
        if apart := len(self.first.modelled_genes.symmetric_difference(self.second.modelled_genes)):
            remarks.append(f"Genes that only one fit modelled ({apart:,}) are left out.")
        if max(len(fit.xy) for fit in fits) > 1.5 * min(len(fit.xy) for fit in fits):
            remarks.append("A weak link can be missing just because one fit has fewer cells.")
        if self.first.links_from_edges != self.second.links_from_edges:
            remarks.append("One fit is an older result, whose strengths are on another scale.")
        return " ".join(remarks)
