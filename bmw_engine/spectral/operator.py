"""The Laplacian, ready for Chebyshev recurrences."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from bmw_engine.monitor import Monitor
from bmw_engine.spectral import kernels
from bmw_engine.spectral.rule import Rule
from bmw_engine.spectral.weighting import add_terms
from bmw_engine.threads import blocks, in_parallel

T = TypeVar("T")
R = TypeVar("R")
# Past this many cells, a tile for each thread takes too much memory: threads share one tile by rows.
MANY_CELLS = 150_000
# Chebyshev terms held at once, to be weighted together. Each weighting is a pass over all the
# fields, and the standard rule's 97 terms take five.
TERMS_HELD = 20
# A thread's part of a shared tile.
ROWS_FOR_A_THREAD = 32_768


class Operator:
    """L with its cells in reverse Cuthill–McKee order, which keeps a cell's neighbours in cache.

    Every array that goes in or comes out has its rows in that order: see `ordered` and `restored`.
    """

    def __init__(self, laplacian: sparse.csr_array, rule: Rule, monitor: Monitor | None = None) -> None:
        self.rule = rule
        self.cells = laplacian.shape[0]
        self.monitor = monitor or Monitor()
        self.order = reverse_cuthill_mckee(sparse.csr_array(laplacian), symmetric_mode=True)
        self.rank = np.empty(self.cells, np.int32)
        self.rank[self.order] = np.arange(self.cells)
        # T_(m+1) = 2 (L − I) T_m − T_(m−1)
        doubled = (2 * (laplacian - sparse.eye_array(self.cells))).astype(np.float32).tocsr()[self.order]
        self.matrix = (doubled.indptr.astype(np.int64), self.rank[doubled.indices], doubled.data)
        self.shares_tiles = self.cells > MANY_CELLS
        self._row_blocks = blocks(self.cells, ROWS_FOR_A_THREAD if self.shares_tiles else self.cells)

    @property
    def width(self) -> int:
        """The most columns in a tile."""
        return 8 if self.cells > 3 * MANY_CELLS else 32

    def ordered(self, values: np.ndarray) -> np.ndarray:
        return np.take(values, self.order, axis=0)

    def restored(self, values: np.ndarray) -> np.ndarray:
        return np.take(values, self.rank, axis=0)

    def over_tiles(self, work: Callable[[T], R], tiles: Sequence[T]) -> Iterator[R]:
        return map(work, tiles) if self.shares_tiles else in_parallel(work, tiles)

    def tile(self, values: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """`values[:, columns]`, padded with zeros to a width that the kernels have."""
        tile = kernels.empty_tiles(
            self.cells, next(width for width in kernels.WIDTHS if width >= len(columns))
        )
        if tile.shape[1] > len(columns):
            tile[:] = 0
        kernels.gather(values, columns, tile)
        return tile

    def fields(self, tile: np.ndarray, series: np.ndarray, scratch: kernels.Scratch) -> np.ndarray:
        """(r, n, width): f_a(L) tile for r functions, given as (r, terms) Chebyshev coefficients.

        They lie in `scratch`, until it is used again.
        """
        held = min(TERMS_HELD, max(series.shape[1], 3))
        ring, fields = np.split(scratch.tiles(held + len(series), *tile.shape), [held])
        ring[0], ring[1] = tile, 0
        for chunk in blocks(series.shape[1], held):
            for term in range(max(chunk.start, 1), chunk.stop):
                current, out = ring[(term - 1) % held], ring[term % held]
                older = ring[(term - 2) % held] if term > 1 else out
                self._by_rows(kernels.chebyshev_step, *self.matrix, current, older, out)
                if term == 1:
                    out *= 0.5
            weights = np.ascontiguousarray(series[:, chunk], np.float32)
            self._by_rows(add_terms, fields, weights, ring, chunk.start > 0)
        return fields

    def filtered(self, tile: np.ndarray, series: np.ndarray) -> np.ndarray:
        """(n, width): a function of L for each lane, given as (terms, width) coefficients. Uses up `tile`."""
        gains = np.tile(series.astype(np.float32), 32)
        total = tile * series[0].astype(np.float32)
        current, older = tile, kernels.empty_tiles(*tile.shape)
        older[:] = 0
        for term in range(1, len(series)):
            share = np.float32(0.5 if term == 1 else 1)
            self._by_rows(kernels.summing_step, *self.matrix, current, older, total, share * gains[term])
            if term == 1:
                older *= share
            current, older = older, current
        return total

    def moments(self, tile: np.ndarray, degree: int) -> np.ndarray:
        """(degree + 1, width): yᵀ T_m(L − I) y for each lane y. Uses up `tile`.

        T_2m = 2 T_m² − T_0 and T_(2m−1) = 2 T_m T_(m−1) − T_1 give two moments for each sparse product.
        """
        moments = np.empty((degree + 2, tile.shape[1]))
        moments[0] = np.einsum("cw,cw->w", tile, tile, dtype=np.float64)
        current, older = tile, kernels.empty_tiles(*tile.shape)
        older[:] = 0
        for term in range(1, (degree + 1) // 2 + 1):
            cross, square = np.sum(self._by_rows(kernels.moment_step, *self.matrix, current, older), axis=0)
            if term == 1:
                older *= 0.5
                cross, square, moments[1] = cross / 2, square / 4, cross / 2
            moments[2 * term - 1], moments[2 * term] = 2 * cross - moments[1], 2 * square - moments[0]
            current, older = older, current
        return moments[: degree + 1]

    def _by_rows(self, kernel: Callable[..., R], *arguments: object) -> list[R]:
        self.monitor.check()
        if not self.shares_tiles:
            return [kernel(*arguments, 0, self.cells)]
        return list(
            in_parallel(lambda rows: kernel(*arguments, rows.start, rows.stop), self._row_blocks, small=True)
        )
