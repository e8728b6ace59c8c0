"""Links that come from cells which barely show their genes, and links that the correction removed."""

import numpy as np

from bmw_engine.compiling import kernel
from bmw_engine.observation.covariates import Covariates
from bmw_engine.observation.expectation import Expectation
from bmw_engine.screen import gram
from bmw_engine.strays.mixture import silent
from bmw_engine.threads import blocks, in_parallel

MOST_CELLS, MOST_GENES = 30_000, 1500
# A type with fewer cells has too noisy a profile to say which genes are its markers.
FEWEST_CELLS = 20
# A partial correlation counts as a link from this size, and from this many standard errors.
LEAST_LINK, LEAST_ERRORS = 0.05, 5.0
# A sum of products is clearly positive from this many standard errors.
CLEAR = 3.0


def relative_profiles(counts: np.ndarray, types: np.ndarray, count: int) -> np.ndarray:
    """(K, q) each type's share of each gene, over the highest type's. `counts`, (m, q), may have NaN."""
    members, known = (types == np.arange(count)[:, None]).astype(np.float32), np.nan_to_num(counts)
    profiles = members @ known / (members * known.sum(axis=1) @ ~np.isnan(counts) + 1)
    cells = members.sum(axis=1)
    return profiles / (profiles[cells >= min(FEWEST_CELLS, cells.max())].max(axis=0) + 1e-20)


def likeliest_source(relative: np.ndarray, types: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """(E,) the type that shows both genes of each of the (2, E) `pairs` best, or −1 if none shows both."""
    cells = np.bincount(types, minlength=len(relative))
    shown = ~silent(relative.clip(max=1)) & (cells >= min(FEWEST_CELLS, cells.max()))[:, None]
    both = np.minimum(*(np.where(shown, relative, 0)[:, end] for end in pairs))
    return np.where(both.max(axis=0, initial=0) > 0, both.argmax(axis=0), -1)


def foreign_shares(
    residuals: np.ndarray, types: np.ndarray, relative: np.ndarray, pairs: np.ndarray
) -> np.ndarray:
    """(2, E): the part of Σ_i r_ia r_ib that comes from cells whose type is silent for both genes, and the
    mean product at home, in the other cells, over that in the silent ones.

    Each is 0 unless its products are clearly positive, since strays only make genes rise together. The second
    is given where the first is above a half: most cells are silent for a rare type's markers, so they give
    most of a true link too.
    """
    order, quiet = np.argsort(types, kind="stable"), silent(relative.clip(max=1))
    by_gene = np.ascontiguousarray(np.nan_to_num(residuals[order], copy=False).T)
    cells = np.bincount(types, minlength=len(relative))

    def shares(some: slice) -> np.ndarray:
        first, second = np.array(pairs[:, some], np.int64)
        sums, squares = _sums_by_type(by_gene, np.cumsum(cells), first, second)
        away = quiet[:, first] & quiet[:, second]
        parts = cells @ away, (sums * away).sum(axis=0), (squares * ~away).sum(axis=0)
        return foreign_and_at_home(cells.sum(), sums.sum(axis=0), *parts)

    return np.hstack([np.zeros((2, 0)), *in_parallel(shares, blocks(pairs.shape[1], 1024))])


def foreign_and_at_home(
    cells: np.ndarray, total: np.ndarray, silent_cells: np.ndarray, foreign: np.ndarray, squares: np.ndarray
) -> np.ndarray:
    """From the sums of products in all cells and in the silent ones, and of their `squares` in the others."""
    share = np.where(total > CLEAR * np.sqrt(cells), foreign / total.clip(1), 0).clip(0, 1)
    clear = total - foreign > CLEAR * np.sqrt(squares.clip(0))
    ratio = (total - foreign) / (cells - silent_cells).clip(1) * silent_cells / foreign.clip(1)
    return np.stack([share, np.where(clear & (share > 0.5), ratio, 0)])


@kernel(fastmath=True)
def _sums_by_type(by_gene: np.ndarray, ends: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(2, K, E) sums of products and of their squares, over each type's cells, which stop at `ends`."""
    sums = np.empty((2, len(ends), len(first)))
    for pair in range(len(first)):
        start = 0
        for kind, end in enumerate(ends):
            left, right = by_gene[first[pair], start:end], by_gene[second[pair], start:end]
            total = squares = np.float32(0)
            for cell in range(len(left)):
                product = left[cell] * right[cell]
                total += product
                squares += product * product
            sums[0, kind, pair], sums[1, kind, pair], start = total, squares, end
    return sums


def removed_links(
    measured: np.ndarray, given: np.ndarray, kinds: np.ndarray, residuals: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The (2, R) pairs that are linked in the (m, q) `measured` counts, and not in the fit's `residuals`.

    Also their partial correlations, (R,), in the first with the `given` types, and in the second, (m, p).
    These ignore space, and so approximate what two fits would find.
    """
    columns = np.sort(np.argsort(-np.nansum(measured, axis=0), kind="stable")[:MOST_GENES])
    genes = columns[columns < residuals.shape[1]]
    covariances = _residual_covariances(np.take(measured, columns, axis=1), given + 1, kinds[columns])
    before = _partial_correlations(covariances[: len(genes), : len(genes)])
    after = _partial_correlations(gram(np.nan_to_num(np.take(residuals, genes, axis=1))) / len(given))
    least = max(LEAST_LINK, LEAST_ERRORS / np.sqrt(len(given)))
    gone = np.triu((before > least) & (after < np.minimum(before / 2, least)), 1)
    return genes[np.array(np.nonzero(gone))], before[gone], after[gone]


def _residual_covariances(counts: np.ndarray, labels: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """With the covariance that measuring each size took out of the residuals."""
    seen = ~np.isnan(counts)
    expectation = Expectation.learned(counts, seen, Covariates().with_labels(labels), kinds)
    means, residuals, _ = expectation.expected(counts, seen)
    residuals[~seen] = 0
    covariances = gram(residuals - residuals.mean(axis=0)) / len(counts)
    variances = covariances.diagonal().copy()
    for columns in (np.flatnonzero(row) for row in expectation.members if row.any()):
        lost = gram(expectation.directions(means, seen, columns)) / len(counts)
        covariances[np.ix_(columns, columns)] += lost * (variances[columns] @ lost.diagonal())
    return covariances


def _partial_correlations(covariances: np.ndarray) -> np.ndarray:
    precision = np.linalg.inv(covariances + np.diag(0.01 * covariances.diagonal() + 1e-6))
    spreads = np.sqrt(precision.diagonal())
    return -precision / spreads / spreads[:, None]
