"""A batch's consensus as a network and a heat map, and all that is exported from a batch."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from bmw_engine import BMWError
from bmw_explorer.atomic import write_bytes
from bmw_explorer.batch.consensus import PAIR
from bmw_explorer.batch.folder import Batch
from bmw_explorer.csv_files import csv_bytes
from bmw_explorer.exports import between, forest
from bmw_explorer.exports.network_figures import heat_map, network_figure
from bmw_explorer.exports.plot import Plot, file_stem
from bmw_explorer.presentation.link_wording import shown_summary
from bmw_explorer.presentation.network import ACROSS_STEP, STRENGTH_STEP, LinkFilter, Network
from bmw_explorer.presentation.raster import Span
from bmw_explorer.presentation.wording import decimal, percent
from bmw_explorer.results.result import MEASURES

MEASURE = "retention"
FIGURE_LINKS, EXPORTED_LINKS = 60, 12
# The columns of the consensus that stand in for those of a single fit.
STAND_INS = {
    "parent": "gene_a",
    "child": "gene_b",
    "strength": "mean_{measure}",
    "probability": "share_retained",
}


@dataclass(frozen=True, eq=False)
class Atlas:
    """A link's strength is its `measure`, one of `MEASURES`."""

    batch: Batch
    measure: str = "in_cell"

    def prepared(self) -> "Atlas":
        """Itself, with the slow parts worked out, so that a page can have that done in the background."""
        _ = self.network.positions, self.batch.differences, self.batch.pooling and self.followed
        return self

    @cached_property
    def followed(self) -> pd.DataFrame:
        return forest.followed_links(self.batch)

    @property
    def has_both_measures(self) -> bool:
        return bool(self.batch.links["across_cells"].notna().any())

    @cached_property
    def network(self) -> Network:
        table = self.batch.link_consensus
        genes = pd.Index([*self.batch.genes, *table["gene_a"], *table["gene_b"]]).unique()
        columns = {name: table[column.format(measure=self.measure)] for name, column in STAND_INS.items()}
        if self.measure == "in_cell":
            columns["strength"] = table["pooled_in_cell"].fillna(columns["strength"])
            if table["pooled_q_value"].notna().any():
                columns["verdict"] = table["pooled_verdict"]
        step = STRENGTH_STEP if self.measure == "in_cell" else ACROSS_STEP
        return Network(genes, table.assign(**columns), step=step)

    @cached_property
    def _link_of_row(self) -> np.ndarray:
        links = pd.MultiIndex.from_frame(self.network.edges[PAIR])
        return links.get_indexer(pd.MultiIndex.from_frame(self.batch.links[PAIR]))

    def by_section(self, links: np.ndarray) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Strength (NaN if not tested) and whether retained, each links × sections."""
        sections, edges = pd.Index(list(self.batch.results)), self.network.edges.iloc[links]
        place = pd.Index(links).get_indexer(self._link_of_row)
        tested = self.batch.links[place >= 0]
        cells = place[place >= 0], sections.get_indexer(tested["section"])
        strength = np.full((len(links), len(sections)), np.nan)
        retained = np.zeros(strength.shape, bool)
        strength[cells], retained[cells] = tested[self.measure], tested["retained"]
        names = [f"{one} – {other}" for one, other in zip(edges["gene_a"], edges["gene_b"], strict=True)]
        return pd.DataFrame(strength, names, sections), pd.DataFrame(retained, names, sections)

    def network_plot(self, choice: LinkFilter, view: tuple[Span, Span] | None) -> Plot:
        network = self.network
        shown = network.show(choice)
        return Plot(
            "consensus_network",
            f"Consensus of {len(self.batch.results):,} sections{self._kind}",
            "A line's width is the link's pooled value or, without one, its mean where it was tested.",
            lambda _: network_figure(network, shown, view, shown_summary(network, choice, shown, MEASURE)),
            lambda: self.batch.link_consensus.iloc[shown.links],
            self.remark,
        )

    def heat_map_plot(self, links: np.ndarray) -> Plot:
        title = (
            "Links in each section" if len(links) <= FIGURE_LINKS else f"The {FIGURE_LINKS} strongest links"
        )
        return Plot(
            "links_by_section",
            title + self._kind,
            "Each cell is one link's strength in one section, with a dot if that section retains it.",
            lambda _: heat_map(*self.by_section(links[:FIGURE_LINKS])),
            lambda: self.batch.links[np.isin(self._link_of_row, links)],
            self.remark,
        )

    @property
    def _kind(self) -> str:
        return f": {MEASURES[self.measure].lower()}" if self.has_both_measures else ""

    @property
    def remark(self) -> str:
        return "simulated data" if self.batch.simulated else ""


def export_batch(batch: Batch, folder: Path, formats: Sequence[str], dpi: int) -> list[Path]:
    """Write the tables, the network, and plots of the strongest pooled links and the clearest differences."""
    if not batch.results:
        raise BMWError(f"No section in {batch.path} is finished, so there is nothing to export.")
    atlas, plots = Atlas(batch), []
    if len(atlas.network.edges):
        opening = atlas.network.opening
        plots.append(atlas.network_plot(opening, None))
        if len(links := atlas.network.show(opening).links):
            plots.append(atlas.heat_map_plot(links))
    if batch.pooling is not None:
        strongest = atlas.followed.head(EXPORTED_LINKS)
        plots += [forest.forest_plot(batch, link, atlas.remark) for _, link in strongest.iterrows()]
    if (differences := batch.differences) is not None:
        differing = len(differences.table[differences.table["differs"].eq(True)].drop_duplicates(PAIR))
        strips = [between.strip(differences, link) for link in range(min(differing, EXPORTED_LINKS))]
        plots += [between.strip_plot(strip, atlas.remark) for strip in strips]
    files = {name: csv_bytes(table) for name, table in batch.summaries().items()}
    # The number keeps the order, and keeps apart names that a file system would take for one.
    for number, plot in enumerate(plots, start=1):
        stem = f"figures/{number:02}_{file_stem(plot.name)}"
        files |= {f"{stem}.{kind}": plot.content(kind, dpi) for kind in (*formats, "csv")}
    for name, content in files.items():
        write_bytes(content, folder / name)
    return [folder / name for name in files]


def consensus_words(edges: pd.DataFrame) -> pd.DataFrame:
    """Rows of the consensus, worded for a reader."""
    rows = list(edges.itertuples())
    columns = {
        "Link": [f"{row.gene_a} – {row.gene_b}" for row in rows],
        "Strength": [decimal(row.strength) for row in rows],
        "Retained in": [f"{row.sections_retained} of {row.sections_tested} sections tested" for row in rows],
        "Agreement of sign": [percent(row.sign_agreement) for row in rows],
    }
    if "verdict" in edges:
        columns["Verdict"] = list(edges["verdict"])
    return pd.DataFrame(columns)
