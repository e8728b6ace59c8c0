"""The genes that mark each group of cells, by which a biologist names it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bmw_engine import BMWError, Monitor
from bmw_explorer.analysis.measured import Measured, sampled
from bmw_explorer.numba_cache import provide_numba_cache
from bmw_explorer.section import Section
from bmw_explorer.settings import Settings

MOST_GROUPS, FEWEST_CELLS = 60, 3
# As many cells of each group, so that a marker stands out from the other groups and not just the largest.
CELLS_OF_A_GROUP = 300
MOST_GENES = 1_000
# Of thousands of genes that are the same everywhere, few have a higher score.
LEAST_SCORE = 3.5


@dataclass(frozen=True, eq=False)
class Markers:
    """Tables of groups × genes. `scores` are Welch's t against the other groups, on the sampled cells.

    `shares` are of the cells with a value above zero.
    """

    scores: pd.DataFrame
    means: pd.DataFrame
    shares: pd.DataFrame

    def of(self, group: str, most: int) -> list[str]:
        """The best first. There may be none."""
        scores = self.scores.loc[group]
        return list(scores[scores >= LEAST_SCORE].nlargest(most).index)

    def renamed(self, names: dict[str, str]) -> "Markers":
        return Markers(*(table.rename(index=names) for table in (self.scores, self.means, self.shares)))

    def table(self, most: int = 50) -> pd.DataFrame:
        rows = [
            (group, gene, *(table.loc[group, gene] for table in (self.scores, self.means, self.shares)))
            for group in self.scores.index
            for gene in self.of(group, most)
        ]
        return pd.DataFrame(rows, columns=["group", "gene", "score", "mean", "share_of_cells"])


def markers_of(
    section: Section, labels: pd.Categorical, settings: Settings, monitor: Monitor | None = None
) -> Markers:
    """By scanpy's `rank_genes_groups`. Held-out genes are left out, so that they decide no merge."""
    monitor = monitor or Monitor()
    sizes = np.bincount(labels.codes[labels.codes >= 0], minlength=len(labels.categories))
    kept = np.sort(np.argsort(-sizes, kind="stable")[: min(MOST_GROUPS, (sizes >= FEWEST_CELLS).sum())])
    genes = np.setdiff1d(np.arange(len(section.genes)), section.gene_positions(settings.hold_out))
    if len(kept) < 2 or not len(genes):
        raise BMWError(f"Markers take two groups of {FEWEST_CELLS} cells, and a gene that is not held out.")
    members = [sampled(np.flatnonzero(labels.codes == code), CELLS_OF_A_GROUP) for code in kept]
    rows, groups = np.concatenate(members), np.repeat(np.arange(len(kept)), [len(each) for each in members])
    measured = Measured(section, settings.transform)
    if len(genes) > MOST_GENES:
        leads = np.concatenate([_lead(block, groups) for block in measured.blocks(rows, genes)], axis=1)
        # Each group's own best come first, so that a faint group keeps some.
        places = np.argsort(np.argsort(-leads, axis=1), axis=1).min(axis=0)
        genes = np.sort(genes[np.argsort(places, kind="stable")[:MOST_GENES]])
    values = pd.DataFrame(np.hstack(list(measured.blocks(rows, genes))), columns=section.genes[genes])
    monitor.check()
    shares = (values > 0).groupby(groups).sum() / values.notna().groupby(groups).sum().clip(lower=1)
    tables = _scores(values.fillna(values.mean()).fillna(0), groups), values.groupby(groups).mean(), shares
    names = pd.Index([str(labels.categories[code]) for code in kept], dtype=object)
    return Markers(*(table.set_axis(names) for table in tables))


def _lead(block: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """(G, k) how far each group's mean lies above that of all cells, in standard deviations."""
    block = np.nan_to_num(block)
    means = pd.DataFrame(block).groupby(groups).mean().to_numpy()
    return (means - block.mean(axis=0)) / np.maximum(block.std(axis=0), 1e-12)


def _scores(values: pd.DataFrame, groups: np.ndarray) -> pd.DataFrame:
    provide_numba_cache()
    # It takes seconds to load.
    import scanpy as sc

    # A t score is the same in any unit. In this one, scanpy's fold changes cannot overflow or be undefined.
    scaled = (values - values.min()) / (values.max() - values.min()).clip(lower=1e-12)
    # With a dense matrix and this test, scanpy runs no parallel kernel, which could clash with a fit's.
    cells = sc.AnnData(scaled.to_numpy(np.float32) / 2)
    cells.obs["group"] = pd.Categorical(groups.astype(str))
    sc.tl.rank_genes_groups(cells, "group", method="t-test")
    found = sc.get.rank_genes_groups_df(cells, None).astype({"group": int, "names": int})
    return found.pivot(index="group", columns="names", values="scores").set_axis(values.columns, axis=1)
