"""Each count if genes were unrelated: mean μ_ij = size_i · profile(i)_j, and variance μ + φ_j μ²."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bmw_engine.observation.covariates import Covariates
from bmw_engine.observation.sizes import dispersion_sums, measure_sizes
from bmw_engine.threads import blocks, in_parallel, run_all

CLIP = 8.0
FEWEST_ROUNDS, MOST_ROUNDS = 4, 14
# With fewer columns of a kind, a cell's size cannot be told from their own variation.
FEWEST_FOR_SIZES = 3
# Starting from Poisson, a few dominant genes would set the sizes, and so would go on looking steady.
FIRST_DISPERSION = 1.0
# Each level of a covariate also holds this many counts at the overall profile. That steadies a rare label,
# and keeps the mean positive for a gene that a type never shows.
PSEUDO_COUNT = 1.0
VALUES_AT_ONCE = 100_000
# The first rounds on a larger section see only about this many cells.
MOST_CELLS_AT_FIRST = 50_000
# Genes that vary together are sought among so many cells, and among those that do most to set the sizes.
CELLS_FOR_WEIGHTS, GENES_FOR_WEIGHTS = 3000, 200
# A weaker correlation is ordinary biology, or chance.
TOGETHER = 0.3
# What more than this share of the genes have in common cannot be told from the size.
LARGEST_BLOCK = 0.4


class Expected(NamedTuple):
    """The means μ and `residuals`, each (n, q), and the `sizes`, (n, G), one for each kind of column."""

    means: np.ndarray
    residuals: np.ndarray
    sizes: np.ndarray


@dataclass(frozen=True, eq=False)
class Expectation:
    """For q columns, of the `kinds`, (q,), which count from zero. `dispersions` are φ.

    A cell's profile is (`shares` @ `profiles`) · exp(`design` @ `effects`): types mix as counts, and other
    covariates multiply. Without shares, `profiles` is the one row `overall`. The `weights`, (q,), are below 1
    for genes that vary together, so that a block of them has no more say in a size than one gene would.
    """

    overall: np.ndarray
    kinds: np.ndarray
    shares: np.ndarray | None
    profiles: np.ndarray
    design: sparse.csr_array | None
    effects: np.ndarray
    dispersions: np.ndarray
    weights: np.ndarray

    @classmethod
    def learned(
        cls, counts: np.ndarray, seen: np.ndarray, covariates: Covariates, kinds: np.ndarray | None = None
    ) -> "Expectation":
        """From the `seen` of the (n, q) `counts`, by rounds of proportional fitting and of moments."""
        totals = np.sum(counts, axis=0, dtype=float, where=seen).clip(0)
        overall = (totals / seen.sum(axis=0).clip(1) + 1e-9).astype(np.float32)
        ends, shares = np.cumsum([0] + [basis.shape[1] for basis in covariates.bases]), covariates.shares
        fitted = cls(
            overall,
            np.zeros(len(overall), int) if kinds is None else kinds,
            shares,
            np.tile(overall, (1 if shares is None else shares.shape[1], 1)),
            replace(covariates, shares=None).design,
            np.zeros((ends[-1], len(overall)), np.float32),
            np.full(len(overall), FIRST_DISPERSION, np.float32),
            np.ones(len(overall), np.float32),
        )
        turns: list[slice | None] = [*map(slice, ends[:-1], ends[1:])]
        turns += [None] if shares is not None or not turns else []
        everywhere = _row_blocks(counts)
        some = everywhere[:: max(len(counts) // MOST_CELLS_AT_FIRST, 1)]
        for parts, fewest in [(some, FEWEST_ROUNDS)] + [(everywhere, 1)] * (len(some) < len(everywhere)):
            for done in range(MOST_ROUNDS):
                moved = 0.0
                for levels in turns:
                    fitted, step = fitted._improved(counts, seen, levels, parts)
                    moved = max(moved, step)
                if parts is some:
                    fitted, step = fitted._reweighted(counts, seen)
                    moved = max(moved, step)
                if done + 1 >= fewest and moved < 0.01:
                    break
        return fitted

    @property
    def members(self) -> np.ndarray:
        """(G, q) float32: ones on the columns of each kind, if it has enough of them for a size."""
        members = self.kinds == np.arange(self.kinds.max() + 1)[:, None]
        return (members & (members.sum(axis=1, keepdims=True) >= FEWEST_FOR_SIZES)).astype(np.float32)

    def expected(self, counts: np.ndarray, counted: np.ndarray) -> Expected:
        """With each cell's size measured on the entries that are `counted`, (n, q).

        The residual is (y − μ) / √v. Measuring the size takes out the direction u ∝ μ / √v of those entries.
        """
        shape, members = counts.shape, self.members
        whole = Expected(*(np.empty(each, np.float32) for each in (shape, shape, (shape[0], len(members)))))

        def fill(rows: slice) -> None:
            means = self._profiles(rows, len(counts[rows]))
            known, present = _known(counts[rows], counted[rows])
            whole.sizes[rows] = measure_sizes(known, present * self.weights, members, self.dispersions, means)
            whole.means[rows] = means
            spreads = np.sqrt(means * (1 + self.dispersions * means))
            np.clip((counts[rows] - means) / spreads, -CLIP, CLIP, out=whole.residuals[rows])

        run_all(fill, _row_blocks(counts))
        return whole

    def directions(self, means: np.ndarray, counted: np.ndarray, columns: np.ndarray | slice) -> np.ndarray:
        """(n, columns) each cell's u ∝ μ √(weights / v), of unit length, for one kind's `columns`."""
        directions = np.empty((len(means), len(self.dispersions[columns])), np.float32)

        def fill(rows: slice) -> None:
            own = means[rows, columns]
            squares = (
                counted[rows, columns] * self.weights[columns] * own / (1 + self.dispersions[columns] * own)
            )
            directions[rows] = np.sqrt(squares / np.maximum(squares.sum(axis=1, keepdims=True), 1e-30))

        run_all(fill, _row_blocks(means))
        return directions

    def _mixed(self, rows: slice) -> np.ndarray:
        return self.profiles if self.shares is None else self.shares[rows] @ self.profiles

    def _profiles(self, rows: slice, cells: int) -> np.ndarray:
        if self.design is None:
            return np.array(np.broadcast_to(self._mixed(rows), (cells, len(self.overall))), order="C")
        return self._mixed(rows) * np.exp(self.design[rows] @ self.effects)

    def _improved(
        self, counts: np.ndarray, seen: np.ndarray, levels: slice | None, parts: list[slice]
    ) -> tuple["Expectation", float]:
        """One round: the profiles, or the effects at one covariate's `levels`, and the dispersions.

        Also returns how far the cells' profiles moved, as a mean over the counts.
        """
        members = self.members

        def sums(rows: slice) -> list[np.ndarray]:
            known, counted = _known(counts[rows], seen[rows])
            means = self._profiles(rows, len(known))
            weights = counted * self.weights
            measure_sizes(known, weights, members, self.dispersions, means)
            moments = dispersion_sums(known, weights, members, self.dispersions, means)
            means *= counted
            if levels is not None and self.design is not None:
                basis = self.design[rows][:, levels].T
            elif self.shares is None:
                basis = np.ones((1, len(known)), np.float32)
            else:
                return [moments.astype(float), *self._mixing_sums(rows, known, means)]
            return [part.astype(float) for part in (moments, basis @ known, basis @ means)]

        totals = [np.zeros(1)] * 3
        for found in in_parallel(sums, parts):
            totals = [total + part for total, part in zip(totals, found, strict=True)]
        (excess, squares), observed, usual = totals
        # Counts from which strays were taken can be a little below zero.
        observed = observed.clip(0)
        better = replace(self, dispersions=(excess / squares.clip(1e-20)).clip(0, 100).astype(np.float32))
        if levels is not None:
            steps = np.log((observed + PSEUDO_COUNT) / (usual + PSEUDO_COUNT * np.exp(self.effects[levels])))
            better = replace(better, effects=self.effects.copy())
            better.effects[levels] += steps
        elif self.shares is None:
            steps = np.log((observed + 1e-9) / (usual + 1e-9))
            better = replace(better, profiles=(self.profiles * np.exp(steps)).astype(np.float32))
        else:
            better = replace(better, profiles=self._unmixed(observed, usual))
            steps = np.log(better.profiles / self.profiles)
            observed = self.shares.mean(axis=0)[:, None] * better.profiles
        # A step that all the genes of a kind share goes into the sizes.
        for member in members:
            weights = (observed + 1e-9) * member
            steps -= (
                member
                * (steps * weights).sum(axis=1, keepdims=True)
                / weights.sum(axis=1)[:, None].clip(1e-20)
            )
        return better, float(np.average(np.abs(steps), weights=observed + 1e-9))

    def _reweighted(self, counts: np.ndarray, seen: np.ndarray) -> tuple["Expectation", float]:
        """With the weights u_j / Σ_k c_jk u_k, for the residuals' clear positive correlations c.

        Also returns how far the weights moved, in the measure of `_improved`.
        """
        rows = slice(None, None, len(counts) // CELLS_FOR_WEIGHTS + 1)
        known, counted = _known(counts[rows], seen[rows])
        means = self._profiles(rows, len(known))
        measure_sizes(known, counted * self.weights, self.members, self.dispersions, means)
        says = (counted * means / (1 + self.dispersions * means)).sum(axis=0) + np.float32(1e-20)
        top = np.argsort(-says, kind="stable")[:GENES_FOR_WEIGHTS]
        known, counted, means, says = known[:, top], counted[:, top], means[:, top], says[top]
        residuals = (known - means) / np.sqrt(means * (1 + self.dispersions[top] * means))
        residuals = residuals.clip(-CLIP, CLIP) * counted
        residuals /= np.linalg.norm(residuals, axis=0) + np.float32(1e-10)
        least = min(max(TOGETHER, 4 / np.sqrt(max(counted.sum(axis=0).max(), 1))), 0.9)
        together = ((residuals.T @ residuals - least) / (1 - least)).clip(0)
        together *= self.kinds[top] == self.kinds[top, None]
        together[(together > 0).sum(axis=1) > LARGEST_BLOCK * np.bincount(self.kinds)[self.kinds[top]]] = 0
        np.fill_diagonal(together, 1)
        weights = np.ones_like(self.weights)
        weights[top] = np.sqrt(says) / (together @ np.sqrt(says))
        moved = np.average(np.abs(weights - self.weights)[top], weights=says)
        return replace(self, weights=weights), float(moved)

    def _mixing_sums(self, rows: slice, counts: np.ndarray, means: np.ndarray) -> list[np.ndarray]:
        """The weighted normal equations of the counts on the shares: (K, q), and (K, K, q)."""
        assert self.shares is not None
        shares, mixed = self.shares[rows], self._mixed(rows)
        exposures = means / mixed
        # The floor keeps a spot that is expected to show nothing from outweighing all the others.
        weights = 1 / ((mixed + 0.05 * self.overall) * (1 + self.dispersions * means))
        products = (shares[:, :, None] * shares[:, None]).reshape(len(shares), -1)
        normal = (products.T @ (weights * exposures)).reshape(shares.shape[1], shares.shape[1], -1)
        return [(shares.T @ (weights * counts)).astype(float), normal.astype(float)]

    def _unmixed(self, right: np.ndarray, normal: np.ndarray) -> np.ndarray:
        """(K, q) positive profiles, by coordinate descent. Each also holds a count at the overall profile."""
        profiles, prior = self.profiles.astype(float), PSEUDO_COUNT / self.overall.astype(float) ** 2
        for _ in range(30):
            for kind, row in enumerate(normal):
                slope = right[kind] - (row * profiles).sum(axis=0) + prior * (self.overall - profiles[kind])
                profiles[kind] = np.maximum(profiles[kind] + slope / (row[kind] + prior), 0.01 * self.overall)
        return profiles.astype(np.float32)


def _known(counts: np.ndarray, counted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """float32: the counts with zero where they are not counted, and ones where they are."""
    known = np.ascontiguousarray(np.where(counted, counts, 0), np.float32)
    return known, counted.astype(np.float32, order="C")


def _row_blocks(counts: np.ndarray) -> list[slice]:
    return blocks(len(counts), VALUES_AT_ONCE // counts.shape[1] + 1)
