"""Links on a scale that does not depend on how many counts there are.

A count is Poisson about m·g, where m is its mean and g, of mean 1, is the gene's own biology. With w the sd
by which the fit divided it, its residual is L (g − 1) plus counting noise of variance L / w, where L = m / w.
So if the biology has one covariance C everywhere, the residuals of any set of cells have the covariance

    S = C ∘ M + diag(N),    M = mean of L Lᵀ,    N = mean of L / w.

C is taken from all the sets together. That gives the link that each set would show if all were alike. Its
partners matter: shallow cells show a link more faintly, but also explain less of it by other genes. A set's
value is then rescaled, so that showing just that much stands for the link of all the sets together.
"""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from bmw_engine.network.surprise import MOST_CELLS_AT_ONCE, Surprise, correlation, without_own_link

# M and N are means of smooth quantities, so a few thousand cells settle them.
CELLS_FOR_DEPTH = 4000
# Below about this size, the ratio of two links says nothing, and the attenuation of a lone pair stands in.
FAINT = 0.03
# Partners can make a link's gain differ from a lone pair's by at most this factor.
MOST_FROM_PARTNERS = 4.0
# The sd of the correction's own error, as a share of it. It takes the noise to be Poisson, and overlooks
# the little of it that comes in with the prediction from the neighbours.
DOUBT = 0.15
# With a larger standard error, a value could be anything.
WIDEST = 0.5
# A gene that varies no more than its counting noise is still given this share of its variance as biology.
LEAST_BIOLOGY = 0.01
PAIRS_AT_ONCE = 200_000


class Counting(NamedTuple):
    """What a fit of counts y took: the residuals (y − μ) / √v · (μ / √v)^`emphasis` / `scale`.

    `counts` and `expected`, μ, are (n, at least p), and v = μ + φ μ². The rest are (p,): `dispersions` is φ.
    """

    counts: np.ndarray
    expected: np.ndarray
    dispersions: np.ndarray
    scale: np.ndarray
    emphasis: np.ndarray = np.zeros(())


class Moments(NamedTuple):
    """Sums over a set of cells: how many saw both genes, (p, p), and S, M and the (p,) N, each times that.

    Values that are not counts have M = 1 and N = 0, which leaves their links as they are.
    """

    cells: np.ndarray
    products: np.ndarray
    loadings: np.ndarray
    noise: np.ndarray

    @classmethod
    def of(cls, surprise: Surprise, counting: Counting | None, cells: np.ndarray) -> "Moments":
        genes = np.arange(len(surprise.precision))
        numbers, products = np.zeros((2, len(genes), len(genes)), np.float32)
        sums = np.zeros(len(genes))
        for start in range(0, len(cells), MOST_CELLS_AT_ONCE):
            residuals = surprise.residuals(cells[start : start + MOST_CELLS_AT_ONCE])
            seen = ~np.isnan(residuals)
            residuals[~seen] = 0
            numbers += len(seen) if seen.all() else gram(seen)
            products += gram(residuals)
            sums += residuals.sum(axis=0, dtype=float)
        means = (sums / numbers.diagonal().clip(1)).astype(np.float32)
        products -= numbers * np.outer(means, means)
        if counting is None:
            return cls(numbers, products, numbers, np.zeros(len(genes), np.float32))
        loadings, noise = depth_of(surprise, counting, cells)
        return cls(numbers, products, numbers * loadings, numbers.diagonal() * noise)

    def plus(self, other: "Moments") -> "Moments":
        return Moments(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))

    def mean(self, sums: np.ndarray) -> np.ndarray:
        return sums / (self.cells if sums.ndim == 2 else self.cells.diagonal()).clip(1)


def depth_of(surprise: Surprise, counting: Counting, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """M, (p, p), and N, (p,), of some `cells`.

    Their mean m is μ times their own ratio of counts to μ, since the fit may not have been given their label.
    """
    some = cells[:: 1 + len(cells) // CELLS_FOR_DEPTH], slice(len(counting.scale))
    seen = ~np.isnan(surprise.values[some])
    counts, expected = (np.where(seen, part[some], np.float32(0)) for part in counting[:2])
    ratios = (counts.sum(axis=0, dtype=float) + 0.5) / (expected.sum(axis=0, dtype=float) + 0.5)
    spreads = np.sqrt(expected * (1 + counting.dispersions * expected)).clip(1e-6)
    spreads *= counting.scale / (expected / spreads).clip(1e-6) ** counting.emphasis
    loadings = (expected * ratios / spreads).astype(np.float32)
    numbers = np.float32(max(len(seen), 1)) if seen.all() else gram(seen).clip(1)
    noise = (loadings / spreads).sum(axis=0) / seen.sum(axis=0).clip(1)
    return gram(loadings) / numbers, noise.astype(np.float32)


def gram(columns: np.ndarray) -> np.ndarray:
    columns = columns.astype(np.float32, copy=False)
    return columns.T @ columns


class Rescaling(NamedTuple):
    """For m links in a set of cells: a value z there stands for (z − `offset`) / `gain` at the common depth.

    `doubt` is the variance that the correction adds to z.
    """

    offset: np.ndarray
    gain: np.ndarray
    doubt: np.ndarray

    def applied(self, z: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """z and its variance at the common depth. Both are NaN where the set is too shallow to tell."""
        variance = (variance + self.doubt) / self.gain**2
        told = variance < WIDEST**2
        return np.where(told, (z - self.offset) / self.gain, np.nan), np.where(told, variance, np.nan)


AS_MEASURED = Rescaling(np.zeros(()), np.ones(()), np.zeros(()))


def rescalings(
    surprise: Surprise, counting: Counting, pairs: np.ndarray, sets: list[np.ndarray]
) -> Rescaling:
    """Each part is (G, m), for m `pairs` in G `sets` of one section's cells."""
    whole = reduce(Moments.plus, (Moments.of(surprise, counting, cells) for cells in sets))
    common = CommonDepth(whole, surprise.precision, pairs)
    found = [common.rescaling(*depth_of(surprise, counting, cells)) for cells in sets]
    return Rescaling(*np.stack(found, axis=1))


@dataclass(frozen=True, eq=False)
class CommonDepth:
    """The links of `pairs`, (m, 2), in all sets of cells together, whose `moments` are summed.

    `precision`, (p, p), says which other genes are a pair's partners.
    """

    moments: Moments
    precision: np.ndarray
    pairs: np.ndarray

    def links(self, covariance: np.ndarray) -> np.ndarray:
        """(m,) Fisher's z of each link as `surprise.py` defines it, for residuals of this `covariance`."""
        covariance = covariance * self._units
        coupling = self.precision.astype(np.float32) / self._units
        np.fill_diagonal(coupling, 0)
        mixed = covariance @ coupling
        rest, z = coupling @ mixed, np.empty(len(self.pairs), np.float32)
        for start in range(0, len(z), PAIRS_AT_ONCE):
            a, b = self.pairs[start : start + PAIRS_AT_ONCE].T
            own = covariance[a, a], covariance[b, b], covariance[a, b]
            both = mixed[a, a], mixed[a, b], mixed[b, a], mixed[b, b]
            sums = np.array([np.ones(len(a)), *own, *both, rest[a, a], rest[b, b], rest[a, b]])
            z[start : start + len(a)] = correlation(without_own_link(sums, coupling[a, b]))
        return np.arctanh(z.clip(-0.999, 0.999))

    def rescaling(self, loadings: np.ndarray, noise: np.ndarray) -> Rescaling:
        """For a set of cells with these M and N."""
        whole, (a, b), common = self.moments, self.pairs.T, self._common
        covariance = self._biology * loadings + np.diag(noise)
        shown, usual = covariance.diagonal().clip(1e-12), self._covariance.diagonal().clip(1e-12)
        lone = loadings[a, b] / whole.mean(whole.loadings)[a, b].clip(1e-12)
        lone = (lone * np.sqrt(usual[a] / shown[a] * usual[b] / shown[b])).clip(1e-6)
        alike = self.links(covariance)
        # The line goes through zero where the link is clear, so that a set without it is seen to have none.
        gain = (alike * common + lone * FAINT**2) / (common**2 + FAINT**2)
        gain = gain.clip(lone / MOST_FROM_PARTNERS, lone * MOST_FROM_PARTNERS)
        return Rescaling(alike - gain * common, gain, (DOUBT * (alike - common)) ** 2)

    @cached_property
    def _units(self) -> np.ndarray:
        """√(P_aa P_bb), which takes P to B, and a covariance to that of the r which B is applied to."""
        scale = np.sqrt(self.precision.diagonal(), dtype=np.float32)
        return np.outer(scale, scale)

    @cached_property
    def _biology(self) -> np.ndarray:
        """C."""
        whole = self.moments
        loadings = whole.loadings.clip(1e-12)
        biology, variances = whole.products / loadings, whole.products.diagonal()
        own = np.maximum(variances - whole.noise, LEAST_BIOLOGY * variances) / loadings.diagonal()
        np.fill_diagonal(biology, own)
        return biology

    @cached_property
    def _covariance(self) -> np.ndarray:
        whole = self.moments
        return self._biology * whole.mean(whole.loadings) + np.diag(whole.mean(whole.noise))

    @cached_property
    def _common(self) -> np.ndarray:
        return self.links(self._covariance)
