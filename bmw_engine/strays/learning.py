"""Learning the types' profiles, the genes' dispersions and the leaks, from a sample of the cells."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from bmw_engine.monitor import Monitor
from bmw_engine.strays.leaks import leaks_beside, leaks_unseen, mobilities, shared_markers
from bmw_engine.strays.mixture import Mixture, Sources, Surroundings
from bmw_engine.threads import blocks, in_parallel

ROUNDS, RELABELLING_ROUNDS = 10, (0, 2, 5)
# A wide panel says more of each cell, and is learned from fewer.
MOST_CELLS, FEWEST_CELLS, MOST_VALUES, FEWEST_OF_A_TYPE = 8000, 4000, 1_500_000, 30
FIRST_SHAPE, FIRST_UNSEEN = 2.0, 0.005
# Each type is also given this much of a count of every gene, so that no gene is impossible in it.
PSEUDO_COUNT = 0.2
BY_CHANCE = 1e-3
VALUES_AT_ONCE = 100_000


def learn(
    counts: np.ndarray,
    sizes: np.ndarray,
    given: np.ndarray,
    usable: np.ndarray,
    around: Surroundings,
    monitor: Monitor,
) -> tuple[Mixture, np.ndarray]:
    """From the `usable` cells' `counts`, (n, q), and `given` types, (n,), which are −1 where unknown.

    Also returns the types, with those of the sample corrected.
    """
    most = min(max(MOST_VALUES // counts.shape[1], FEWEST_CELLS), MOST_CELLS)
    rows, count = _sample(given, usable, most), int(given.max()) + 1
    values, types = counts[rows], given.copy()
    cells = np.bincount(given[usable & (given >= 0)], minlength=count) + 0.5
    typical = float(np.average(sizes[rows], weights=sizes[rows]))
    mixture = Mixture(
        _profiles(*_profile_sums(values, given[rows], sizes[rows], count), typical / FIRST_SHAPE),
        np.full(counts.shape[1], FIRST_SHAPE, np.float32),
        np.full((2, count), FIRST_UNSEEN, np.float32),
        cells / cells.sum(),
        float(sizes[usable].mean()),
        np.ones(counts.shape[1], np.float32),
    )
    exposures, weights = np.empty((2, len(rows), count), np.float32), np.zeros((len(rows), count), np.float32)

    def sums(some: slice) -> list[np.ndarray]:
        if done in RELABELLING_ROUNDS:
            start = weights[some] * (types[rows[some]] == given[rows[some]])[:, None]
            found = mixture.sources(values[some], exposures[:, some], given[rows[some]], start)
        else:
            found = mixture.refreshed(values[some], exposures[:, some], types[rows[some]], weights[some])
        types[rows[some]], weights[some] = found.types, found.weights
        return _sums(mixture, values[some], found, some.start)

    for done in range(ROUNDS):
        beside, unseen = mixture.leaks
        if not done or done - 1 in RELABELLING_ROUNDS:
            exposures[:] = around.exposures(rows, types)
            beside[:] = leaks_beside(mixture, values, sizes[rows], types[rows], exposures[0])
        if done - 1 in RELABELLING_ROUNDS:
            moving = mobilities(mixture, values, sizes[rows], types[rows], exposures[0])
            mixture = replace(mixture, mobilities=moving)
        parts = in_parallel(sums, blocks(len(rows), VALUES_AT_ONCE // counts.shape[1] + 1))
        own, exposure, excess, squares, shared = (np.sum(each, axis=0) for each in zip(*parts, strict=True))
        unseen[:] = leaks_unseen(unseen, shared, min(1, 2 * (1 - done / ROUNDS)))
        dispersions = np.clip(excess / np.maximum(squares, 1e-20), 0.01, 30).astype(np.float32)
        profiles = _profiles(own, exposure, typical * dispersions)
        mixture = replace(mixture, profiles=profiles, shapes=1 / dispersions)
        monitor.report((done + 1) / ROUNDS)
    return mixture, types


def _sample(given: np.ndarray, usable: np.ndarray, most: int) -> np.ndarray:
    """Evenly spaced cells of each type: all of a rare one's, and equally many of the common ones'."""
    members = [np.flatnonzero(usable & (given == kind)) for kind in np.unique(given[usable])]
    numbers = np.array([len(cells) for cells in members])
    totals = np.minimum(numbers, np.arange(1, most + 1)[:, None]).sum(axis=1)
    taken = np.minimum(numbers, max(int((totals <= most).sum()), FEWEST_OF_A_TYPE))
    return np.concatenate(
        [cells[np.arange(some) * len(cells) // some] for cells, some in zip(members, taken, strict=True)]
    )


def _profile_sums(
    own: np.ndarray, types: np.ndarray, sizes: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each (K, q): the types' own counts, and the sizes of the cells in which they were counted."""
    members, gaps = (types == np.arange(count)[:, None]).astype(np.float32), np.isnan(own)
    if not gaps.any():
        return members @ own, np.repeat(members @ sizes[:, None], own.shape[1], axis=1)
    return members @ np.where(gaps, 0, own), members * sizes @ ~gaps


def _profiles(own: np.ndarray, exposure: np.ndarray, spreads: np.ndarray | float) -> np.ndarray:
    """A gene in which the types differ no more than by chance gets one share for all.

    Chance differences follow a gene's spatial pattern, so they would pass for leaks, and soak up true links.
    A type's count has the variance mean · (1 + share · `spreads`).
    """
    overall = (own.sum(axis=0) + PSEUDO_COUNT) / (exposure.sum(axis=0) + 1)
    means, freedom = exposure * overall + PSEUDO_COUNT, max(len(own) - 1, 1)
    differences = ((own + PSEUDO_COUNT - means) ** 2 / means).sum(axis=0) / (1 + overall * spreads)
    profiles = (own + PSEUDO_COUNT) / (exposure + PSEUDO_COUNT / overall)
    profiles = np.where(differences > chdtri(freedom, BY_CHANCE), profiles, overall)
    return (profiles / profiles.sum(axis=1, keepdims=True)).astype(np.float32)


def _sums(mixture: Mixture, values: np.ndarray, found: Sources, stream: int) -> list[np.ndarray]:
    """What the profiles, the dispersions and s are learned from."""
    own, counted = values * found.own, ~np.isnan(values)
    means, errors = found.means * counted, np.where(counted, values - found.means, 0)
    damping = (1 + means / mixture.shapes) ** -2
    parts = (
        *_profile_sums(own, found.types, found.own_weights, len(mixture.profiles)),
        np.einsum("ij,ij->j", damping, errors**2 - means),
        np.einsum("ij,ij,ij->j", damping, means, means),
        shared_markers(mixture, mixture.plausible_counts(values, found, stream), found),
    )
    return [part.astype(float) for part in parts]
