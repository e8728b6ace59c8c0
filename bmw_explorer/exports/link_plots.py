"""The plots of single links, of modules, of links in groups, and of two fits side by side."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import pandas as pd

from bmw_explorer.analysis.group_links import GroupLinks, link_in_each_group, links_in_groups, whole_fit_value
from bmw_explorer.analysis.groups import groups_on_offer, likeliest
from bmw_explorer.analysis.modules import NAMING_GENES
from bmw_explorer.exports.catalogue import Catalogue
from bmw_explorer.exports.link_figures import MOST_ROWS, differences_chart, group_chart
from bmw_explorer.exports.maps import layer_table, maps_of_fits
from bmw_explorer.exports.network_figures import networks_figure
from bmw_explorer.exports.plot import Plot
from bmw_explorer.presentation import link_wording, result_layers
from bmw_explorer.presentation.layer import Layer
from bmw_explorer.presentation.link_changes import SIDES, LinkChanges
from bmw_explorer.presentation.module_wording import MODULE_MEANING
from bmw_explorer.presentation.network import LinkFilter, network_of
from bmw_explorer.presentation.raster import Span
from bmw_explorer.results.result import Result

FEATURED_LINKS, FEATURED_MODULES = 2, 9


@dataclass(frozen=True)
class LinkPlots:
    catalogue: Catalogue

    @property
    def result(self) -> Result:
        return self.catalogue.result

    def link(self, row: int, measure: str = "in_cell") -> Plot:
        genes = list(self.result.genes[self.result.link_ends[row]])
        link = self.catalogue.links().edges.iloc[row]
        words = f"{link_wording.verdict_sentence(self.result, link)} {link_wording.link_sentence(link)}"
        return self._maps(
            _stem("link", genes, measure),
            _title(f"The link {' – '.join(genes)}", measure),
            f"{words} {link_wording.map_meaning(self.result)}",
            lambda: result_layers.link_layers(self.result, genes, measure),
            genes,
        )

    def removed_link(self, row: int) -> Plot:
        link = self.result.info["removed_links"].iloc[row]
        genes = [link["gene_a"], link["gene_b"]]
        return self._maps(
            _stem("removed", genes, "in_cell"),
            f"The removed link {link_wording.link_name(link)}",
            f"{link_wording.removed_sentence(link)} {link_wording.map_meaning(self.result)}",
            lambda: result_layers.link_layers(self.result, genes, "in_cell"),
            genes,
        )

    def link_by_group(self, measured: GroupLinks, row: int, measure: str = "in_cell") -> Plot:
        link = self.result.links.iloc[row]
        genes = {end: link[end] for end in ("gene_a", "gene_b")}
        return self.catalogue.chart(
            f"{_stem('groups', list(genes.values()), measure)}",
            _title(f"{link_wording.link_name(link)} by {measured.groups.name}", measure),
            link_wording.difference_sentence(self.result, measured, row, measure)
            + " Counts of cells are in brackets.",
            lambda table: group_chart(table, measure, whole_fit_value(self.result, row, measure)),
            lambda: link_in_each_group(self.result, measured, row, measure).assign(**genes),
        )

    def differences(self, measured: GroupLinks) -> Plot:
        caption = link_wording.differences_sentence(self.result, measured)
        if len(measured.test.differing) > MOST_ROWS:
            caption += f" The figure has the {MOST_ROWS} surest, and the table all."
        return self.catalogue.chart(
            "links_that_differ",
            f"Links that differ by {measured.groups.name}",
            caption,
            differences_chart,
            lambda: measured.table(self.result.links, measured.test.differing),
        )

    def module(self, module: int) -> Plot:
        modules = network_of(self.result).grouping
        return self._maps(
            f"module_{module}",
            f"Module {module}: {modules.name(module)}",
            f"{MODULE_MEANING} Its genes are {', '.join(modules.members(module))}.",
            lambda: result_layers.module_layers(self.result, module),
            modules.members(module)[:NAMING_GENES],
        )

    def changes(
        self, changes: LinkChanges, names: Sequence[str], choice: LinkFilter, view: tuple[Span, Span] | None
    ) -> Plot:
        shown = changes.network.show(choice)
        panels = dict(zip(names, changes.each_side(shown), strict=True))
        caption = f"Of all links, {changes.sentence()}. {changes.caveat}".strip()
        footnote = f"{link_wording.shown_summary(changes.network, choice, shown)} {caption}"
        table = changes.table.drop(columns=["strength", *(f"{side}_row" for side in SIDES)])
        return self.catalogue.plot(
            "links_in_two_fits",
            _title("Links in two fits", changes.measure),
            caption,
            lambda _: networks_figure(changes.network, shown, panels, view, footnote),
            lambda: table.assign(first_fit=names[0], second_fit=names[1]),
        )

    def changed_link(self, changes: LinkChanges, names: Sequence[str], genes: Sequence[str]) -> Plot:
        fits = dict(zip(names, (changes.first, changes.second), strict=True))

        @cache
        def maps() -> list[tuple[Result, Layer]]:
            layers = result_layers.changed_link_layers(fits, genes, changes.measure)
            return list(zip(fits.values(), layers, strict=True))

        def table() -> pd.DataFrame:
            tables = [layer_table(fit.adata.obs_names, fit.xy, [layer]) for fit, layer in maps()]
            return tables[0].merge(tables[1], "outer", on=["cell", "x", "y"])

        return self.catalogue.plot(
            _stem("two_fits", genes, changes.measure),
            _title(f"{' – '.join(genes)} in two fits", changes.measure),
            link_wording.map_meaning(self.result),
            lambda dpi: maps_of_fits(
                [(fit.xy, layer, fit.shapes) for fit, layer in maps()], self.catalogue.look, dpi
            ),
            table,
            genes,
        )

    @cached_property
    def _measured(self) -> GroupLinks | None:
        """In the groups that the fit compared, or else in the likeliest cell types."""
        result = self.result
        offered = groups_on_offer(result.adata.obs, result.xy, result.shapes)
        if not offered or result.links.empty:
            return None
        return links_in_groups(result, offered[likeliest(offered, result)])

    def of_strongest(self) -> list[Plot]:
        plots, network = [], network_of(self.result)
        for row in network.best_first[: min(FEATURED_LINKS, len(network.passing()))].tolist():
            plots.append(self.link(row))
            if self._measured is not None:
                plots.append(self.link_by_group(self._measured, row))
        return plots

    def of_differences(self) -> list[Plot]:
        if "links_by_group" not in self.result.info or self._measured is None:
            return []
        return [self.differences(self._measured)]

    def of_modules(self) -> list[Plot]:
        count = network_of(self.result).grouping.count
        numbers = np.arange(1, min(count, FEATURED_MODULES) + 1).tolist()
        plot = self._maps(
            "modules",
            "Modules"
            if count <= FEATURED_MODULES
            else f"The {FEATURED_MODULES} leading of {count:,} modules",
            MODULE_MEANING,
            lambda: [result_layers.module_layer(self.result, number) for number in numbers],
        )
        return [plot] if count else []

    def featured(self) -> list[Plot]:
        return [*self.of_strongest(), *self.of_differences(), *self.of_modules()]

    def _maps(
        self,
        name: str,
        title: str,
        caption: str,
        layers: Callable[[], list[Layer]],
        genes: Sequence[str] = (),
    ) -> Plot:
        layers, result = cache(layers), self.result
        return self.catalogue.plot(
            name,
            title,
            caption,
            self.catalogue.drawn(layers),
            lambda: layer_table(result.adata.obs_names, result.xy, layers()),
            genes,
        )


def _stem(kind: str, genes: Sequence[str], measure: str) -> str:
    return "_".join([kind if measure == "in_cell" else f"{kind}_across", *genes])


def _title(title: str, measure: str) -> str:
    return title if measure == "in_cell" else f"{title}, across cells"
