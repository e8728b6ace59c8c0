"""One set of genes for all the sections of a batch."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from bmw_engine import BMWError


def on_one_panel(panels: dict[str, tuple[str, ...]]) -> list[str]:
    """The sections that have at least half of the genes that most sections have.

    The others, such as a file from another panel, would otherwise leave no gene in common.
    """
    tally = Counter(gene for panel in panels.values() for gene in panel)
    usual = {gene for gene, sections in tally.items() if sections > len(panels) / 2}
    usual = usual or set(panels[max(panels, key=lambda name: len(panels[name]))])
    return [name for name, panel in panels.items() if shares_half(panel, usual)]


def shares_half(panel: Iterable[str], genes: set[str]) -> bool:
    return len(genes.intersection(panel)) >= len(genes) / 2


def in_all(panels: Sequence[tuple[str, ...]]) -> tuple[str, ...]:
    """The genes that every panel has, in the order of the first."""
    shared = set(panels[0]).intersection(*panels[1:])
    if not shared:
        raise BMWError(
            "No gene varies in all of the sections. Name the genes with --genes, or split the batch."
        )
    return tuple(gene for gene in panels[0] if gene in shared)


def best_on_average(
    genes: tuple[str, ...], rankings: Iterable[tuple[str, ...]], count: int, required: Iterable[str]
) -> tuple[str, ...]:
    """The `required` genes, then those of best mean rank up to `count` in all, in the order of `genes`."""
    total = np.zeros(len(genes))
    for ranking in rankings:
        ranks = pd.Index(ranking).get_indexer(pd.Index(genes))
        total += np.where(ranks < 0, len(ranking), ranks)
    forced = pd.Index(genes).isin(set(required))
    best = np.argsort(np.where(forced, -1, total), kind="stable")[: max(count, int(forced.sum()))]
    return tuple(genes[place] for place in np.sort(best))
