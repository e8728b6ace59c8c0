"""How much each type leaks, by moments.

The likelihood cannot tell an even contamination from a profile, and climbing it calls ever more transcripts
stray. So each rate is set by the one thing that identifies it: r by how a cell's counts follow its
neighbours' types, and s by whether a type's markers still rise together in cells that barely show them.
"""

import numpy as np

from bmw_engine.observation.expectation import CLIP
from bmw_engine.strays.mixture import Mixture, Sources, silent

# The prior sd of a type's r, as a share of what is common to all types.
SPREAD = 0.5
LEAST, MOST_BESIDE, MOST_UNSEEN = 1e-4, 1.5, 0.3
# In standard errors: how much of the markers' covariance is put down to chance.
TOLERATED = 1.0
# Below this leak, as a share of all transcripts, the genes' own spatial patterns would pass for mobilities.
LEAST_LEAK = 0.05
# Nor are they told apart unless the genes show at least this share of the leak that r expects.
LEAST_SEEN, MOBILITY_VARIANCES = 0.2, np.append(0, np.geomspace(0.01, 1, 20))


def leaks_beside(
    mixture: Mixture, values: np.ndarray, sizes: np.ndarray, types: np.ndarray, beside: np.ndarray
) -> np.ndarray:
    """(K,) r, from (m, q) `values` and the neighbours' mean counts of each type, `beside`, (m, K).

    Within a type z, E y_i = size_i · P̄_z + Σ_k r_k beside_ik (Q_k − P_z), for some P̄_z, with Q what leaves.
    The estimating equations weigh genes by their inverse variances, and cells by the neighbours' share of
    what lies there.
    """
    count = len(mixture.profiles)
    slopes, scores, noise = np.zeros((count, count)), np.zeros(count), np.full(count, 1e-12)
    for kind in np.unique(types[types >= 0]):
        cells = np.flatnonzero(types == kind)
        counts, size, near = values[cells], sizes[cells], beside[cells]
        counted = ~np.isnan(counts)
        shares = (np.nansum(counts, axis=0) + 0.2) / (size @ counted + 1)
        contrasts = mixture.leaving - mixture.profiles[kind]
        weighted = contrasts / (shares * (1 + size.mean() * shares / mixture.shapes))
        instruments = near / (size + near.sum(axis=1))[:, None]
        instruments -= size @ instruments / size.sum()
        terms = instruments * (np.where(counted, counts - size[:, None] * shares, 0) @ weighted.T)
        slopes += (weighted * counted.mean(axis=0)) @ contrasts.T * (instruments.T @ near)
        scores += terms.sum(axis=0)
        noise += (terms.astype(float) ** 2).sum(axis=0)
    slopes, scores = slopes / np.sqrt(noise)[:, None], scores / np.sqrt(noise)
    together = slopes.sum(axis=1)
    common = max(together @ scores / (together @ together + 1), LEAST)
    normal = slopes.T @ slopes + np.eye(count) / (SPREAD * common) ** 2
    own = np.linalg.solve(normal, slopes.T @ (scores - together * common))
    return np.clip(common + own, max(common / 4, LEAST), MOST_BESIDE)


def mobilities(
    mixture: Mixture, values: np.ndarray, sizes: np.ndarray, types: np.ndarray, beside: np.ndarray
) -> np.ndarray:
    """(q,) how far each gene follows the neighbours' types, over how far all do, by the same equations.

    How much lies around a cell in all is held fixed, since small cells may differ of their own accord. So a
    gene that all types show alike is not measured, and stays at 1.
    """
    if (beside @ mixture.leaks[0]).sum() < LEAST_LEAK * sizes.sum():
        return np.ones(values.shape[1], np.float32)
    sums = np.zeros((3, values.shape[1]))
    for kind in np.unique(types[types >= 0]):
        cells = np.flatnonzero(types == kind)
        counts, size, near = values[cells], sizes[cells], beside[cells] * mixture.leaks[0]
        counted, held = ~np.isnan(counts), np.column_stack([size, near.sum(axis=1)])
        shares, damping = (np.nansum(counts, axis=0) + 0.2) / (size @ counted + 1), 1 / held.sum(axis=1)
        projection = np.float32(np.linalg.pinv(held.T.astype(float) * damping @ held) @ held.T * damping)
        arriving, errors = (
            part - held @ (projection @ part)
            for part in (near @ mixture.leaving, np.where(counted, counts - size[:, None] * shares, 0))
        )
        variances = shares * (1 + size.mean() * shares / mixture.shapes)
        instruments = arriving * counted * damping[:, None] / variances
        terms = instruments * errors, instruments * arriving, (instruments * (errors - arriving)) ** 2
        sums += np.sum(terms, axis=1)
    scale = mixture.mobilities / sums[1].clip(1e-20)
    return _shrunk(sums[0] * scale, np.where(sums[1] > 0, sums[2] * scale**2 + 1e-4, 1e6))


def _shrunk(found: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """What was `found` with the variances `noise`, over its mean, and drawn toward 1 by empirical Bayes."""
    middle = np.average(found, weights=1 / (noise + SPREAD**2))
    if middle < LEAST_SEEN:
        return np.ones(len(found), np.float32)
    totals = MOBILITY_VARIANCES[:, None] + noise / middle**2
    best = (np.log(totals) + (found / middle - 1) ** 2 / totals).sum(axis=1).argmin()
    return np.float32(1 + (found / middle - 1) * MOBILITY_VARIANCES[best] / totals[best]).clip(0.2, 5)


def shared_markers(mixture: Mixture, own: np.ndarray, found: Sources) -> np.ndarray:
    """(2, K) for each type, the cells' sum and sum of squares of Σ_{a≠b} √(P_a P_b) e_a e_b.

    a and b run over the type's markers for which the cell is silent, and e are the Pearson residuals of
    the `own` counts, (m, q).
    """
    means = found.own_weights[:, None] * mixture.profiles[found.types]
    residuals = ((own - means) / np.sqrt(means * (1 + means / mixture.shapes))).clip(-CLIP, CLIP)
    residuals = np.where(silent(mixture.profiles)[found.types] & ~np.isnan(own), residuals, 0)
    markers = mixture.profiles * (mixture.profiles > mixture.profiles.max(axis=0) / 2)
    products = (residuals @ np.sqrt(markers).T) ** 2 - residuals**2 @ markers.T
    return np.stack([products.sum(axis=0), (products**2).sum(axis=0)])


def leaks_unseen(before: np.ndarray, shared: np.ndarray, stride: float) -> np.ndarray:
    """(K,) s, moved by at most the factor exp(`stride`) toward the least that leaves no `shared` markers."""
    excess = shared[0] / np.sqrt(shared[1] + 1e-12) - TOLERATED
    return np.clip(before * np.exp(stride * np.clip(excess / 3, -1, 1)), LEAST, MOST_UNSEEN)
