"""Each count if genes were unrelated: mean μ_ij = size_i · profile(i)_j, and variance μ + φ_j μ²."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bmw_engine.observation.covariates import Covariates
from bmw_engine.threads import blocks, in_parallel, run_all

CLIP = 8.0
FEWEST_ROUNDS, MOST_ROUNDS = 4, 14
# With fewer columns, a cell's size cannot be told from the genes' own variation.
FEWEST_FOR_SIZES = 3
# Each level of a covariate also holds this many counts at the overall profile. That steadies a rare label,
# and keeps the mean positive for a gene that a type never shows.
PSEUDO_COUNT = 1.0
VALUES_AT_ONCE = 100_000


class Expected(NamedTuple):
    """The means μ and `residuals`, each (n, q), and the (n,) `sizes`."""

    means: np.ndarray
    residuals: np.ndarray
    sizes: np.ndarray


@dataclass(frozen=True, eq=False)
class Expectation:
    """For q columns. A cell's profile is `overall` · exp(`design` @ `effects`). `dispersions` are φ."""

    overall: np.ndarray
    design: sparse.csr_array | None
    effects: np.ndarray
    dispersions: np.ndarray

    @classmethod
    def learned(cls, counts: np.ndarray, seen: np.ndarray, covariates: Covariates) -> "Expectation":
        """From the `seen` of the (n, q) `counts`, by rounds of proportional fitting and of moments."""
        means = np.sum(counts, axis=0, dtype=np.float64, where=seen) / seen.sum(axis=0)
        design = covariates.design if covariates.bases else None
        ends = np.cumsum([0] + [basis.shape[1] for basis in covariates.bases])
        effects, dispersions = np.zeros((ends[-1], len(means)), np.float32), np.zeros(len(means), np.float32)
        fitted = cls(means.astype(np.float32), design, effects, dispersions)
        for done in range(MOST_ROUNDS * max(len(covariates.bases), 1)):
            turn = done % max(len(covariates.bases), 1)
            fitted, moved = fitted._improved(
                counts, seen, slice(*ends[turn : turn + 2]) if len(ends) > 1 else None
            )
            if done + 1 >= FEWEST_ROUNDS * max(len(covariates.bases), 1) and moved < 0.01:
                break
        return fitted

    def expected(self, counts: np.ndarray, counted: np.ndarray) -> Expected:
        """With each cell's size measured on the entries that are `counted`, (n, q).

        The residual is (y − μ) / √v. Measuring the size takes out the direction u ∝ μ / √v of those entries.
        """
        shape = counts.shape
        whole = Expected(
            np.empty(shape, np.float32), np.empty(shape, np.float32), np.empty(shape[0], np.float32)
        )

        def fill(rows: slice) -> None:
            means, whole.sizes[rows] = self._means(
                np.where(counted[rows], counts[rows], 0), counted[rows], rows
            )
            spreads = np.sqrt(means * (1 + self.dispersions * means))
            whole.means[rows], whole.residuals[rows] = (
                means,
                np.clip((counts[rows] - means) / spreads, -CLIP, CLIP),
            )

        run_all(fill, _row_blocks(counts))
        return whole

    def directions(self, means: np.ndarray, counted: np.ndarray) -> np.ndarray:
        """(n, q) each cell's u, of unit length."""
        directions = np.empty_like(means)

        def fill(rows: slice) -> None:
            squares = counted[rows] * means[rows] / (1 + self.dispersions * means[rows])
            directions[rows] = np.sqrt(squares / np.maximum(squares.sum(axis=1, keepdims=True), 1e-30))

        run_all(fill, _row_blocks(means))
        return directions

    def _means(self, counts: np.ndarray, counted: np.ndarray, rows: slice) -> tuple[np.ndarray, np.ndarray]:
        """μ and the sizes, for `counts` that are zero where they are not `counted`.

        The plain total is taken again with weights μ / v, so that a few abundant and variable genes do not
        set it. A cell with no count at all is given half of one, and one with nothing counted the usual size.
        """
        profiles = np.broadcast_to(self.overall, counts.shape)
        if self.design is not None:
            profiles = self.overall * np.exp(self.design[rows] @ self.effects)
        sizes = np.ones(len(counts), np.float32)
        if counts.shape[1] >= FEWEST_FOR_SIZES:
            weights, known = counted.astype(np.float32), counted.any(axis=1)
            for again in (False, True, True):
                if again:
                    weights = counted / (1 + self.dispersions * profiles * sizes[:, None])
                found, usual = (
                    np.einsum("ij,ij->i", weights, counts),
                    np.einsum("ij,ij->i", weights, profiles),
                )
                np.divide(np.where(found > 0, found, np.float32(0.5)), usual, out=sizes, where=known)
        return profiles * sizes[:, None], sizes

    def _improved(
        self, counts: np.ndarray, seen: np.ndarray, levels: slice | None
    ) -> tuple["Expectation", float]:
        """One round: the profile, or its effects at one covariate's `levels`, and the dispersions.

        Also returns how far the profile moved, as a mean over the counts.
        """

        def sums(rows: slice) -> list[Any]:
            known = np.where(seen[rows], counts[rows], 0)
            means = self._means(known, seen[rows], rows)[0] * seen[rows]
            weights = 1 / (1 + self.dispersions * means)
            # A gene that does much to set the size looks steadier than it is, by its leverage.
            leverage = means * weights
            leverage /= np.maximum(leverage.sum(axis=1, keepdims=True), 1e-20)
            if counts.shape[1] < FEWEST_FOR_SIZES:
                leverage[:] = 0
            excess = (known - means) ** 2 / np.maximum(1 - leverage, 0.1) - means
            weights *= weights
            basis = (
                np.ones((1, len(known)), np.float32)
                if self.design is None
                else self.design[rows][:, levels].T
            )
            moments = np.einsum("ij,ij->j", weights, excess), np.einsum("ij,ij,ij->j", weights, means, means)
            return [part.astype(float) for part in (basis @ known, basis @ means, *moments)]

        totals: list[Any] = [0.0] * 4
        for parts in in_parallel(sums, _row_blocks(counts)):
            totals = [total + part for total, part in zip(totals, parts, strict=True)]
        found, usual, excess, squares = totals
        changes = {"dispersions": np.clip(excess / np.maximum(squares, 1e-20), 0, 100).astype(np.float32)}
        if levels is None:
            steps = np.log(found / usual)
            changes["overall"] = (self.overall * np.exp(steps[0])).astype(np.float32)
        else:
            steps = np.log((found + PSEUDO_COUNT) / (usual + PSEUDO_COUNT * np.exp(self.effects[levels])))
            changes["effects"] = self.effects.copy()
            changes["effects"][levels] += steps
        # A step that all the genes share goes into the sizes.
        steps -= np.average(steps, axis=1, weights=found + 1e-9, keepdims=True)
        return replace(self, **changes), float(np.average(np.abs(steps), weights=found))


def _row_blocks(counts: np.ndarray) -> list[slice]:
    return blocks(len(counts), VALUES_AT_ONCE // counts.shape[1] + 1)
