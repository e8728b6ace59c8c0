"""The one pass over the data: S_k = Yᵀ ℓ_k(L) Y inside groups of columns."""

from collections.abc import Sequence

import numpy as np

from bmw_engine.monitor import Monitor
from bmw_engine.spectral.kernels import Scratch, by_cell
from bmw_engine.spectral.operator import Operator
from bmw_engine.spectral.weighting import add_terms
from bmw_engine.threads import blocks, in_parallel

# Rows summed in float32 before the sum moves to float64.
ROWS_AT_ONCE = 2048
# A combination of terms that weighs less than this in every ℓ_k is below float32's rounding.
NEGLIGIBLE = 1e-7
# Terms held at once on a vast section.
CHUNK = 20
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
    read, scratch = _chunk_by_chunk if operator.is_vast else _through_fields, Scratch()

    def tile(pieces: list[Piece]) -> None:
        own = np.concatenate([groups[group][members] for group, members in pieces])
        # Of a symmetric S, only the columns up to a piece's own are formed.
        wanted = [others[group][: members.stop if symmetric else None] for group, members in pieces]
        total = read(operator, values, own, np.concatenate(wanted), scratch)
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


def _through_fields(
    operator: Operator, values: np.ndarray, own: np.ndarray, wanted: np.ndarray, scratch: Scratch
) -> np.ndarray:
    """(K, len(own), len(wanted)) S between two lists of columns."""
    fields = operator.fields(operator.tile(values, own), operator.rule.series, scratch)
    return _products(fields, None, len(own), values, wanted)


def _chunk_by_chunk(
    operator: Operator, values: np.ndarray, own: np.ndarray, wanted: np.ndarray, scratch: Scratch
) -> np.ndarray:
    """The same without the K fields, whose memory then pays for a tile that is twice as wide.

    Each chunk of terms meets the values at once. Later chunks enter the ℓ_k through few combinations, so
    this takes only twice as many products. Their rounding is larger, which many cells average away.
    """
    tile, series = operator.tile(values, own), operator.rule.series
    ring, total = scratch.tiles(CHUNK, *tile.shape), np.zeros((len(series), len(own), len(wanted)))
    for chunk in operator.terms(tile, series.shape[1], ring):
        mixing, weights = series[:, chunk], None
        if chunk.start:
            left, sizes, right = np.linalg.svd(mixing, full_matrices=False)
            weights = np.ascontiguousarray(right[sizes > NEGLIGIBLE], np.float32)
            mixing = (left * sizes)[:, : len(weights)]
        total += np.tensordot(mixing, _products(ring, weights, len(own), values, wanted), 1)
    return total


def _products(
    fields: np.ndarray, weights: np.ndarray | None, lanes: int, values: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """(r, lanes, len(columns)) the products of r fields, or of r combinations of them, with some columns."""
    count = len(fields if weights is None else weights)

    def product(rows: slice) -> np.ndarray:
        source, first, last = fields, rows.start, rows.stop
        if weights is not None:
            source, first, last = (
                np.empty((count, last - first, fields.shape[2]), np.float32),
                0,
                last - first,
            )
            add_terms(source, weights, fields, False, rows.start, rows.start, rows.stop)
        return by_cell(source, lanes, first, last).T @ np.take(values[rows], columns, axis=1)

    total = np.zeros((count * lanes, len(columns)))
    for part in in_parallel(product, blocks(len(values), ROWS_AT_ONCE)):
        total += part
    return total.reshape(count, lanes, -1)
