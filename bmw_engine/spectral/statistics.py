"""The one pass over the data: S_k = Yᵀ ℓ_k(L) Y inside groups of columns."""

from collections.abc import Sequence

import numpy as np

from bmw_engine.monitor import Monitor
from bmw_engine.spectral.kernels import Scratch, by_cell
from bmw_engine.spectral.operator import Operator
from bmw_engine.threads import blocks, in_parallel

# Rows summed in float32 before the sum moves to float64.
ROWS_AT_ONCE = 2048
Piece = tuple[int, slice]


def pack(sizes: Sequence[int], width: int) -> list[list[Piece]]:
    """Fill tiles of `width` lanes with pieces of groups, each a group's number and a slice of its members."""
    tiles: list[list[Piece]] = []
    free = 0
    for group, size in enumerate(sizes):
        for members in blocks(size, width):
            if members.stop - members.start > free:
                tiles.append([])
                free = width
            tiles[-1].append((group, members))
            free -= members.stop - members.start
    return tiles


def own_spectra(operator: Operator, values: np.ndarray, columns: np.ndarray, monitor: Monitor) -> np.ndarray:
    """(K, len(columns)): the diagonal of S alone, which costs about a fifth as much."""
    tiles = [columns[lanes] for lanes in blocks(len(columns), operator.width)]
    moments = [np.empty((operator.rule.degree + 1, 0))]
    for part in operator.over_tiles(
        lambda own: operator.moments(operator.tile(values, own), operator.rule.degree)[:, : len(own)], tiles
    ):
        moments.append(part)
        monitor.report((len(moments) - 1) / len(tiles))
    return operator.rule.series @ np.hstack(moments)


def group_spectra(
    operator: Operator, values: np.ndarray, groups: Sequence[np.ndarray], monitor: Monitor
) -> list[np.ndarray]:
    """For each group of c columns of the (n, p) float32 `values`, the (K, c, c) array S."""
    lone = np.array([group[0] for group in groups if len(group) == 1], np.int64)
    linked = [group for group in groups if len(group) > 1]
    share = len(lone) / max(len(lone) + 5 * sum(map(len, linked)), 1)
    spectra = own_spectra(operator, values, lone, monitor.part(0, share))
    own = iter(spectra.T[:, :, None, None])
    cross = iter(cross_spectra(operator, values, linked, None, monitor.part(share, 1)))
    return [next(own if len(group) == 1 else cross) for group in groups]


def cross_spectra(
    operator: Operator,
    values: np.ndarray,
    groups: Sequence[np.ndarray],
    partners: Sequence[np.ndarray] | None,
    monitor: Monitor,
) -> list[np.ndarray]:
    """The (K, c, d) arrays S between each group's c columns and its d partners, or itself if None."""
    size, symmetric = operator.rule.size, partners is None
    others = groups if partners is None else partners
    spectra = [np.empty((size, len(group), len(other))) for group, other in zip(groups, others, strict=True)]
    scratch = Scratch()

    def tile(pieces: list[Piece]) -> None:
        own = np.concatenate([groups[group][members] for group, members in pieces])
        # Of a symmetric S, only the columns up to a piece's own are formed.
        wanted = [others[group][: members.stop if symmetric else None] for group, members in pieces]
        fields = operator.fields(operator.tile(values, own), operator.rule.series, scratch)
        total = _products(fields, len(own), values, np.concatenate(wanted))
        lane = column = 0
        for (group, members), columns in zip(pieces, wanted, strict=True):
            lanes = members.stop - members.start
            part = total[:, lane : lane + lanes, column : column + len(columns)]
            spectra[group][:, members, : len(columns)] = part
            if symmetric:
                spectra[group][:, : len(columns), members] = part.transpose(0, 2, 1)
                spectra[group][:, members, members] += part[:, :, members]
                spectra[group][:, members, members] /= 2
            lane, column = lane + lanes, column + len(columns)

    tiles = pack([len(group) for group in groups], operator.width)
    for done, _ in enumerate(operator.over_tiles(tile, tiles), 1):
        monitor.report(done / len(tiles))
    return spectra


def _products(fields: np.ndarray, lanes: int, values: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """(K, lanes, len(columns)) the products of the fields with some columns of the values."""

    def product(rows: slice) -> np.ndarray:
        return by_cell(fields, lanes, rows.start, rows.stop).T @ np.take(values[rows], columns, axis=1)

    total = np.zeros((len(fields) * lanes, len(columns)))
    for part in in_parallel(product, blocks(len(values), ROWS_AT_ONCE)):
        total += part
    return total.reshape(len(fields), lanes, -1)
