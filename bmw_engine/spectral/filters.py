"""Matrix-valued functions of the Laplacian, applied to the columns of an (n, p) array."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bmw_engine.spectral import kernels
from bmw_engine.spectral.operator import Operator
from bmw_engine.spectral.statistics import ROWS_AT_ONCE, pack
from bmw_engine.threads import blocks, in_parallel, run_all


@dataclass(frozen=True, eq=False)
class Block:
    """Column `outputs[j]` gains Σ_i F_ij(L) · column `inputs[i]`. `gains` is F at the nodes: (K, i, j).

    `tolerance`, (j,), is the error in a gain that each output can bear.
    """

    inputs: np.ndarray
    outputs: np.ndarray
    gains: np.ndarray
    tolerance: np.ndarray


@dataclass(frozen=True, eq=False)
class _Tile:
    """Without `mixing`, lane i goes to output i through the (terms, lanes) `series`.

    With it, the (r, terms) `series` are r functions applied to every lane, and the (r · lanes, outputs)
    `mixing` combines the results.
    """

    inputs: np.ndarray
    outputs: np.ndarray
    series: np.ndarray
    mixing: np.ndarray | None


class Filter:
    """A sum of blocks, with `columns` output columns. Terms below the blocks' tolerances are left out."""

    def __init__(self, operator: Operator, parts: Sequence[Block], columns: int) -> None:
        self.operator, self.columns = operator, columns
        scalar = [part for part in parts if part.gains.shape[1:] == (1, 1)]
        matrix = [part for part in parts if part.gains.shape[1:] != (1, 1) and part.gains.size]
        packed = pack([len(part.inputs) for part in matrix], operator.width)
        self.tiles = [self._scalar_tile(scalar[lanes]) for lanes in blocks(len(scalar), operator.width)]
        self.tiles += in_parallel(lambda tile: self._matrix_tile([(matrix[i], m) for i, m in tile]), packed)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        result = np.zeros((len(values), self.columns), np.float32)
        tiles = [tile for tile in self.tiles if len(tile.outputs)]
        scratch = kernels.Scratch()
        parts = self.operator.over_tiles(lambda tile: self._apply(tile, values, scratch, result), tiles)
        for tile, part in zip(tiles, parts, strict=True):
            if part is not None:
                kernels.scatter_add(result, tile.outputs, part)
        return result

    def _apply(
        self, tile: _Tile, values: np.ndarray, scratch: kernels.Scratch, result: np.ndarray
    ) -> np.ndarray | None:
        """The tile's outputs, or None if it has added them to the `result` itself."""
        source, mixing = self.operator.tile(values, tile.inputs), tile.mixing
        if mixing is None:
            padding = source.shape[1] - len(tile.inputs)
            return self.operator.filtered(source, np.pad(tile.series, ((0, 0), (0, padding))))
        fields, pieces = self.operator.fields(source, tile.series, scratch), blocks(len(values), ROWS_AT_ONCE)

        def mixed(rows: slice, out: np.ndarray | None = None) -> np.ndarray:
            return np.matmul(
                kernels.by_cell(fields, len(tile.inputs), rows.start, rows.stop), mixing, out=out
            )

        # Shared tiles come one by one, so they need no array of their own, which would be as large.
        if self.operator.shares_tiles:
            run_all(lambda rows: kernels.scatter_add(result[rows], tile.outputs, mixed(rows)), pieces)
            return None
        part = np.empty((len(values), len(tile.outputs)), np.float32)
        run_all(lambda rows: mixed(rows, part[rows]), pieces)
        return part

    def _scalar_tile(self, parts: Sequence[Block]) -> _Tile:
        series = self.operator.rule.series.T @ np.column_stack([part.gains[:, 0, 0] for part in parts])
        terms = _terms_needed(np.abs(series) / np.concatenate([part.tolerance for part in parts]))
        inputs, outputs = (
            np.concatenate([getattr(part, end) for part in parts]) for end in ("inputs", "outputs")
        )
        return _Tile(inputs, outputs, series[:terms], None)

    def _matrix_tile(self, pieces: list[tuple[Block, slice]]) -> _Tile:
        rule = self.operator.rule
        inputs = np.concatenate([part.inputs[members] for part, members in pieces])
        felt = [
            (np.abs(part.gains[:, members]) > part.tolerance / 4).any(axis=(0, 1)) for part, members in pieces
        ]
        outputs = np.concatenate([part.outputs[kept] for (part, _), kept in zip(pieces, felt, strict=True)])
        tolerance = np.concatenate(
            [part.tolerance[kept] for (part, _), kept in zip(pieces, felt, strict=True)]
        )
        gains = np.zeros((rule.size, len(inputs), len(outputs)))
        lane = column = 0
        for (part, members), kept in zip(pieces, felt, strict=True):
            piece = part.gains[:, members][:, :, kept]
            gains[:, lane : lane + piece.shape[1], column : column + piece.shape[2]] = piece
            lane, column = lane + piece.shape[1], column + piece.shape[2]
        if not len(outputs):
            return _Tile(inputs, outputs, rule.series[:0], None)
        # The gains are combinations of a few functions of λ, and only those need be applied.
        relative = (gains / tolerance).reshape(rule.size, -1)
        functions = np.linalg.eigh(relative @ relative.T)[1][:, ::-1]
        loadings = functions.T @ relative
        largest = np.abs(loadings).max(axis=1)
        rank = _terms_needed((largest * np.abs(functions).max(axis=0))[:, None])
        series = functions[:, :rank].T @ rule.series
        terms = _terms_needed((largest[:rank] @ np.abs(series))[:, None])
        mixing = loadings[:rank].reshape(-1, len(outputs)) * tolerance
        return _Tile(inputs, outputs, series[:, :terms], mixing.astype(np.float32))


def _terms_needed(sizes: np.ndarray) -> int:
    """The fewest leading rows of `sizes` that leave at most 1 in the sum of any column."""
    left_out = np.cumsum(sizes[::-1], axis=0)[::-1].max(axis=1)
    return max(int((left_out > 1).sum()), 1)


def diagonal_blocks(gains: np.ndarray, tolerance: np.ndarray) -> list[Block]:
    """Blocks that pass each column j through its own function, `gains[:, j]`."""
    columns = np.arange(gains.shape[1])
    return [
        Block(columns[j : j + 1], columns[j : j + 1], gains[:, j, None, None], tolerance[j : j + 1])
        for j in columns
    ]
