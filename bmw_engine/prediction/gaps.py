"""The distribution of missing values given the rest: N(P_mm⁻¹ pull, P_mm⁻¹), where P = Σ(L)⁻¹."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bmw_engine.monitor import Monitor
from bmw_engine.spectral.domain import SpectralDomain
from bmw_engine.spectral.filters import Block, Filter, diagonal_blocks
from bmw_engine.spectral.operator import Operator
from bmw_engine.threads import in_parallel

MOST_ITERATIONS = 600
# Columns solved together hold about this many values.
BATCH_VALUES = 2_000_000
# The preconditioner's error, as a share of its least gain. Below 1 it stays positive definite.
GUESS_TOLERANCE = 0.3


@dataclass(frozen=True)
class Accuracy:
    """The relative error allowed in P, and the squared error in conditional sds at which a solve stops."""

    gains: float
    energy: float


MEANS, DRAWS = Accuracy(1e-4, 1e-9), Accuracy(1e-2, 1e-5)


@dataclass(frozen=True, eq=False)
class Draws:
    """d draws, each (n, d, h): the `errors` u ~ N(0, P_mm⁻¹), `pulls` P_mm u, and the `noise` behind them."""

    errors: np.ndarray
    pulls: np.ndarray
    noise: np.ndarray


class Gaps:
    """`missing`, (n, h) in the operator's order, marks the gaps in h columns.

    The columns come in independent groups, side by side, and `precisions` holds each group's (K, g, g) P.
    """

    def __init__(self, domain: SpectralDomain, precisions: list[np.ndarray], missing: np.ndarray) -> None:
        self.domain, self.precisions, self.missing = domain, precisions, missing
        self.cells, self.columns = missing.shape
        self.sizes = np.array([precision.shape[1] for precision in precisions])
        self.own_precisions = np.hstack([precision.diagonal(axis1=1, axis2=2) for precision in precisions])
        self.rows = np.flatnonzero(missing.any(axis=1))
        self.solved = True
        self._filters: dict[tuple[str, int], Filter] = {}

    @cached_property
    def is_wide(self) -> bool:
        """Whether most missing values have missing neighbours, as in a band and unlike scattered NaN."""
        starts, columns, _ = self.domain.operator.matrix
        joined = self.rows[starts[self.rows] < starts[self.rows + 1]]
        both = self.missing[joined] & self.missing[columns[starts[joined]]]
        return bool(both.sum() > 0.7 * self.missing.sum())

    def mean(self, pull: np.ndarray, monitor: Monitor) -> np.ndarray:
        """(n, h) P_mm⁻¹ pull in the gaps, and zero elsewhere."""
        return self._solve(pull[:, None], MEANS, monitor)[:, 0]

    def draws(self, count: int, monitor: Monitor) -> Iterator[Draws]:
        """Batches of at least `count` draws in all, from the same random numbers each time."""
        batches = -(-count // max(BATCH_VALUES // self.missing.size, 32 // self.columns, 1))
        copies = -(-count // batches)
        for batch in range(batches):
            random = np.random.default_rng([self.domain.seed, 2, batch])
            noise = random.standard_normal((self.cells, copies, self.columns), np.float32)
            pulls = self.apply("root", noise) * self.missing[:, None]
            yield Draws(
                self._solve(pulls, DRAWS, monitor.part(batch / batches, (batch + 1) / batches)), pulls, noise
            )

    def apply(self, name: str, values: np.ndarray) -> np.ndarray:
        """Apply a function of P to each of the d copies in (n, d, h) `values`.

        `name` is "precise" or "rough" for P itself, or else "root" or "inverse root".
        """
        copies = values.shape[1]
        if (name, copies) not in self._filters:
            firsts = np.cumsum(self.sizes) - self.sizes
            parts = []
            for copy in range(copies):
                for first, gains in zip(firsts + copy * self.columns, self._gains(name), strict=True):
                    columns = first + np.arange(gains.shape[1])
                    own = gains.diagonal(axis1=1, axis2=2)
                    size = own.mean(axis=0) if name == "inverse root" else own.min(axis=0)
                    parts.append(
                        Block(columns, columns, gains, size * (MEANS if name == "precise" else DRAWS).gains)
                    )
            self._filters[name, copies] = Filter(self.domain.operator, parts, copies * self.columns)
        return self._filters[name, copies](values.reshape(self.cells, -1)).reshape(values.shape)

    def _gains(self, name: str) -> list[np.ndarray]:
        if name in ("precise", "rough"):
            return self.precisions
        return self._roots if name == "root" else self.inverse_roots

    @cached_property
    def _roots(self) -> list[np.ndarray]:
        """Cᵀ, for P = C Cᵀ: as gains, it takes white noise z to C z."""
        return [_at_nodes(_cholesky, precision).swapaxes(1, 2) for precision in self.precisions]

    @cached_property
    def inverse_roots(self) -> list[np.ndarray]:
        """C⁻¹: as gains, it takes z to C⁻ᵀ z, which has covariance P⁻¹."""
        return [_at_nodes(np.linalg.inv, root.swapaxes(1, 2)) for root in self._roots]

    @cached_property
    def _inside(self) -> Operator:
        """L on the rows with gaps alone."""
        cells = self.domain.operator.order[self.rows]
        laplacian = self.domain.graph.laplacian[cells][:, cells]
        return Operator(laplacian, self.domain.operator.rule, self.domain.monitor)

    def _preconditioner(self, copies: int) -> Callable[[np.ndarray], np.ndarray]:
        """A guess at P_mm⁻¹, for (rows, d, h) values.

        Smooth errors in a wide gap are the slowest to go. There each column passes through 1 / P_jj of the
        Laplacian's own part inside the gap, which costs little and is wrong only near the gap's edge.
        """
        if not self.is_wide:
            scaling = self.cells / (self.domain.density.counts @ self.own_precisions)
            return lambda values: values * scaling.astype(np.float32)
        inside, gains = self._inside, np.tile(1 / self.own_precisions, copies)
        spread = Filter(inside, diagonal_blocks(gains, GUESS_TOLERANCE * gains.min(axis=0)), gains.shape[1])

        def guess(values: np.ndarray) -> np.ndarray:
            flat = inside.ordered(values.reshape(len(values), -1))
            return inside.restored(spread(flat)).reshape(values.shape) * self.missing[self.rows, None]

        return guess

    def _solve(self, pulls: np.ndarray, accuracy: Accuracy, monitor: Monitor) -> np.ndarray:
        """Conjugate gradients on (n, d, h) right-hand sides.

        Each group of each copy has its own steps and stops by itself, so no value in one group can change
        another's answer by even a rounding.
        """
        firsts, gaps = np.cumsum(self.sizes) - self.sizes, self.missing[self.rows, None]
        guess = self._preconditioner(pulls.shape[1])

        def dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
            return np.add.reduceat((left * right).sum(axis=0, dtype=np.float64), firsts, axis=1)

        def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
            return np.divide(top, bottom, out=np.zeros_like(top), where=active)

        def lanes(by_group: np.ndarray) -> np.ndarray:
            return np.repeat(by_group, self.sizes, axis=1).astype(np.float32)

        residual = pulls[self.rows] * gaps
        solution, direction, spread = np.zeros_like(residual), guess(residual), np.zeros_like(pulls)
        size = dot(residual, direction)
        enough = accuracy.energy * np.add.reduceat(gaps.sum(axis=(0, 1)), firsts)
        active, gained = size > 0, np.full((2, *size.shape), np.inf)
        for iteration in range(MOST_ITERATIONS):
            if not active.any():
                break
            spread[self.rows] = direction
            pushed = self.apply("precise" if accuracy is MEANS else "rough", spread)[self.rows] * gaps
            curvature = dot(direction, pushed)
            self.solved &= bool((curvature[active] > 0).all())
            active &= curvature > 0
            step = ratio(size, curvature)
            solution += lanes(step) * direction
            residual -= lanes(step) * pushed
            gained[iteration % 2] = step * size
            scaled = guess(residual)
            size, previous = dot(residual, scaled), size
            active &= (gained.sum(axis=0) > enough) & (size > 1e-4 * enough)
            direction = scaled + lanes(ratio(size, previous)) * direction
            monitor.report(iteration / (iteration + 15))
        self.solved &= not active.any()
        spread[self.rows] = solution
        return spread


def _cholesky(precisions: np.ndarray) -> np.ndarray:
    """A long chain can amplify a mode until P is singular to rounding, so its diagonal is raised."""
    raised, own = precisions.copy(), np.arange(precisions.shape[-1])
    raised[..., own, own] *= 1 + 1e-6
    return np.linalg.cholesky(raised)


def _at_nodes(function: Callable[[np.ndarray], np.ndarray], matrices: np.ndarray) -> np.ndarray:
    return function(matrices) if matrices.shape[1] < 100 else np.stack(list(in_parallel(function, matrices)))
