"""Splitting every count into the cell's own part and what strayed into it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bmw_engine.domain import Domain
from bmw_engine.hold_out import Hidden
from bmw_engine.monitor import Monitor
from bmw_engine.strays.learning import VALUES_AT_ONCE, learn
from bmw_engine.strays.mixture import Surroundings
from bmw_engine.threads import blocks, in_parallel


@dataclass(frozen=True, eq=False)
class Separation:
    """For n cells, q genes and K types with the `names`.

    `own`, (n, q), is the expected own part of each count. `given` and `types`, (n,), are positions in
    `names`, before and after correction; `given` is −1 without a label. `sureness`, (n,), is the probability
    of the type among those tried, and `stray_shares`, (n,), the part of a cell's transcripts from other
    types. `profiles` are (K, q), and NaN for a column that was not split. `flows`, (K, K), counts the
    transcripts of each receiving type by their source. `mobilities`, (q,), are 1 for a usual gene.
    """

    names: pd.Index
    own: np.ndarray
    given: np.ndarray
    types: np.ndarray
    sureness: np.ndarray
    stray_shares: np.ndarray
    profiles: np.ndarray
    flows: np.ndarray
    mobilities: np.ndarray


def separate(
    counts: np.ndarray,
    transcripts: np.ndarray,
    labels: pd.Categorical,
    domain: Domain,
    hidden: Hidden,
    monitor: Monitor,
) -> tuple[Separation, np.ndarray]:
    """Of (n, q) `counts`, in the columns where `transcripts`, (q,), is true. The others stay as they are.

    Also returns the own counts in which links are sought, (n, q): see `Mixture.plausible_counts`.
    A held-out count is NaN there. In `own` it is split as the cell's other counts say, and tells nothing.
    """
    columns = slice(None) if transcripts.all() else np.flatnonzero(transcripts)
    visible = np.ascontiguousarray(hidden.visible(counts)[:, columns])
    given, usable = labels.codes.astype(np.int32), hidden.fitted_cells
    sizes, count = _sizes(visible, usable), len(labels.categories)
    bulk = np.bincount(given[usable & (given >= 0)], sizes[usable & (given >= 0)], count) + 0.5
    around = Surroundings(domain, sizes, usable, bulk / bulk.sum())
    mixture, neighbours = learn(visible, sizes, given, usable, around, monitor.part(0, 0.7))
    own, plausible, types = counts.copy(), counts.copy(), np.empty_like(given)
    sureness, stray_shares = np.empty((2, len(counts)), np.float32)

    def flows_in(rows: slice) -> np.ndarray:
        found = mixture.sources(visible[rows], around.exposures(rows, neighbours), given[rows])
        own[rows, columns] *= found.own
        plausible[rows, columns] = mixture.plausible_counts(visible[rows], found, rows.start)
        types[rows], sureness[rows] = found.types, found.sureness
        totals, kept = found.numbers.sum(axis=1), found.numbers[np.arange(len(found.types)), found.types]
        stray_shares[rows] = np.clip((totals - kept) / np.maximum(totals, 1e-6), 0, 1)
        return (found.types == np.arange(count)[:, None]).astype(np.float32) @ found.numbers

    flows, parts = np.zeros((count, count)), blocks(len(counts), VALUES_AT_ONCE // counts.shape[1] + 1)
    for rows, part in zip(parts, in_parallel(flows_in, parts), strict=True):
        flows += part
        monitor.report(0.7 + 0.3 * rows.stop / len(counts))
    profiles = np.full((count, counts.shape[1]), np.nan, np.float32)
    profiles[:, columns] = mixture.profiles
    mobilities = np.ones(counts.shape[1], np.float32)
    mobilities[columns] = mixture.mobilities
    separation = Separation(
        labels.categories, own, given, types, sureness, stray_shares, profiles, flows, mobilities
    )
    return separation, plausible


def _sizes(counts: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """(n,) totals, scaled up by the usual share of the genes that a cell lacks, and never zero."""
    gaps = np.isnan(counts)
    if not gaps.any():
        return counts.sum(axis=1) + np.float32(0.5)
    seen = ~gaps & usable[:, None]
    usual = np.float32(np.sum(counts, axis=0, dtype=float, where=seen) / np.maximum(seen.sum(axis=0), 1))
    # One more transcript on each side gives a cell with nothing counted the usual size.
    found, expected = np.sum(counts, axis=1, where=~gaps) + 1, np.einsum("ij,j->i", ~gaps, usual) + 1
    return found / expected * usual.sum() + np.float32(0.5)
