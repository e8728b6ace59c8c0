"""Where the genes of a network, and their labels, are drawn."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import cKDTree, distance

FRAME = np.array([760.0, 480.0])
# The room that a gene and its label want, in the frame's units.
ELBOW_ROOM = np.array([60.0, 36.0])
LINK_ROOM = 16.0
MOST_LABELS = 250
SIDES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])


def layout(opened: np.ndarray, ends: np.ndarray, ties: np.ndarray, modules: np.ndarray) -> np.ndarray:
    """(p, 2) positions. The links `opened` (k, 2) are laid out for reading; other genes fill the gaps.

    Each of those goes near the genes that it is tied to by `ends` (m, 2), with weights `ties` (m,).
    """
    positions = np.full((len(modules), 2), np.nan)
    genes, local = np.unique(opened, return_inverse=True)
    if len(genes):
        links = local.reshape(-1, 2)
        positions[genes] = _spread(_pack(links, modules[genes]), links)
    return _fill_gaps(positions, opened, ends, ties)


def _pack(links: np.ndarray, modules: np.ndarray) -> np.ndarray:
    """Each connected piece by itself, then the pieces side by side, the largest in the middle."""
    joined = np.zeros((len(modules), len(modules)))
    joined[tuple(links.T)] = joined[tuple(links.T[::-1])] = 1
    # Hubs get longer links, so that their neighbours have room, and so do links between modules.
    degree = joined.sum(axis=1)
    lengths = joined * (degree[:, None] + degree) ** 0.35 * np.where(modules[:, None] == modules, 0.7, 1.3)
    pieces = csgraph.connected_components(sparse.csr_array(joined))[1]
    positions, taken = np.zeros((len(modules), 2)), np.empty((0, 2))
    spots = _spiral(3000) * 1.6 * np.sqrt(len(modules)) * FRAME / FRAME[1]
    for piece in np.argsort(-np.bincount(pieces), kind="stable"):
        members = np.flatnonzero(pieces == piece)
        shape = _stress(csgraph.shortest_path(sparse.csr_array(lengths[np.ix_(members, members)])))
        one, other = np.nonzero(joined[np.ix_(members, members)])
        outline = np.vstack([shape, (2 * shape[one] + shape[other]) / 3])
        clearance = cKDTree(taken).query(spots[:, None] + shape, distance_upper_bound=1.4)[0].min(axis=1)
        spot = spots[np.argmax(clearance)]
        positions[members], taken = shape + spot, np.vstack([taken, outline + spot])
    return positions


def _spiral(count: int) -> np.ndarray:
    """Points that cover the unit disc evenly, from the centre outward."""
    step = np.arange(count)
    angle = step * np.pi * (3 - np.sqrt(5))
    return np.sqrt(step / count)[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])


def _stress(wanted: np.ndarray) -> np.ndarray:
    """Points whose distances come near `wanted`, by stress majorisation. The long axis is horizontal."""
    count = len(wanted)
    weight = np.divide(1, wanted**2, out=np.zeros_like(wanted), where=wanted > 0)
    solve = np.linalg.pinv(np.diag(weight.sum(axis=1)) - weight, hermitian=True, rtol=1e-10)
    centring = np.eye(count) - 1 / count
    values, vectors = np.linalg.eigh(-centring @ wanted**2 @ centring / 2)
    # Genes with the same neighbours start on one spot, and need a nudge to part.
    points = vectors[:, -2:] * np.sqrt(np.abs(values[-2:])) + 0.1 * _spiral(count)
    for _ in range(200):
        pull = weight * wanted / np.maximum(distance.cdist(points, points), 1e-9)
        points = solve @ (pull.sum(axis=1)[:, None] * points - pull @ points)
    return points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]


def _spread(points: np.ndarray, links: np.ndarray) -> np.ndarray:
    """Stretch to the frame, thin out the crowded middle, and push genes off each other and off links."""
    low, high = points.min(axis=0), points.max(axis=0)
    half = (FRAME - ELBOW_ROOM) / 2
    points = (points - (low + high) / 2) * np.minimum(2 * half / np.maximum(high - low, 1e-9), 130)
    ranks = np.linspace(-1, 1, len(points))[points.argsort(axis=0).argsort(axis=0)]
    points += min(0.55, len(points) / 100) * (ranks * points.max(axis=0) - points)
    for _ in range(100):
        apart = (points[:, None] - points) / ELBOW_ROOM
        gap = np.maximum(np.linalg.norm(apart, axis=2, keepdims=True), 1e-9)
        push = ELBOW_ROOM * (apart / gap * np.maximum(1 - gap, 0)).sum(axis=1) + _off_links(points, links)
        points = np.clip(points + 0.3 * push, -half, half)
    return points + FRAME / 2


def _off_links(points: np.ndarray, links: np.ndarray) -> np.ndarray:
    """A push away from the links that pass close by, which would seem to end at the gene."""
    away = from_lines(points, points[links])
    gap = np.maximum(np.linalg.norm(away, axis=2, keepdims=True), 1e-9)
    others = (np.arange(len(points))[:, None, None] != links).all(axis=2, keepdims=True)
    return (others * away / gap * np.maximum(LINK_ROOM - gap, 0)).sum(axis=1)


def from_lines(points: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """(k, m, 2): to each of k points, from the nearest spot on each of the segments `lines` (m, 2, 2)."""
    offset, along = points[:, None] - lines[:, 0], lines[:, 1] - lines[:, 0]
    share = (offset * along).sum(axis=2) / np.maximum((along**2).sum(axis=1), 1e-9)
    return offset - share.clip(0, 1)[..., None] * along


def _fill_gaps(positions: np.ndarray, opened: np.ndarray, ends: np.ndarray, ties: np.ndarray) -> np.ndarray:
    """Give each gene without a position the free spot nearest to its partners, the most firmly tied first."""
    count = len(positions)
    step = min(np.sqrt(FRAME.prod() / (2.5 * count + 10)), 40)
    x, y = np.meshgrid(*(np.arange(step / 2, side - step / 2, step) for side in FRAME))
    x[::2] += step / 2
    spots = np.column_stack([x.ravel(), y.ravel()])
    # Without a little disorder, links would run along the rows and through the genes between their ends.
    spots += np.random.default_rng(0).uniform(-step / 5, step / 5, spots.shape)
    placed = ~np.isnan(positions[:, 0])
    clearance = cKDTree(positions[placed]).query(spots)[0]
    on_link = (np.linalg.norm(from_lines(spots, positions[opened]), axis=2) < 0.3 * step).any(axis=1)
    penalty = np.where(on_link | (clearance < 0.8 * step), FRAME @ FRAME, 0)
    tied = sparse.csr_array(
        (np.tile(ties, 2), (ends.T.ravel(), ends[:, ::-1].T.ravel())), shape=(count, count)
    )
    firmness, pulled = tied @ placed, tied @ np.nan_to_num(positions)
    for _ in range(count - placed.sum()):
        gene = np.argmax(np.where(placed, -1, firmness))
        cost = -np.minimum(clearance, FRAME[1])
        if firmness[gene] > 0:
            cost = ((spots - pulled[gene] / firmness[gene]) ** 2).sum(axis=1)
        spot = np.argmin(cost + penalty)
        positions[gene], placed[gene], penalty[spot] = spots[spot], True, np.inf
        clearance = np.minimum(clearance, np.hypot(*(spots - spots[spot]).T))
        row = slice(*tied.indptr[gene : gene + 2])
        firmness[tied.indices[row]] += tied.data[row]
        pulled[tied.indices[row]] += tied.data[row, None] * spots[spot]
    return positions


def view_around(points: np.ndarray) -> tuple[tuple[float, float], tuple[float, float]]:
    """The x and y spans that hold the points with a margin for their labels."""
    low, high = (points.min(axis=0), points.max(axis=0)) if len(points) else (0 * FRAME, FRAME)
    half = np.maximum((high - low) * [0.56, 0.55], FRAME / 10)
    (left, bottom), (right, top) = ((low + high) / 2 - half).tolist(), ((low + high) / 2 + half).tolist()
    return (left, right), (bottom, top)


def place_labels(
    points: np.ndarray, sizes: np.ndarray, radius: float, frame: np.ndarray, lines: np.ndarray
) -> np.ndarray:
    """(k, 2) offsets from each point to its label's centre, NaN for a label that has no room.

    Earlier points choose first. A label of (width, height) `sizes[i]` stays inside (0, 0) to `frame`, covers
    no other label and no point of that `radius`, and crosses as few of `lines` (m, 2, 2) as it can.
    """
    offsets = np.full((len(points), 2), np.nan)
    inside = np.flatnonzero(((points >= 0) & (points <= frame)).all(axis=1))
    centres, halves = points[inside], np.full((len(inside), 2), 0.8 * radius)
    along = np.linspace(0, 1, 14)[1:-1, None, None]
    ink = (lines[:300, 0] * along + lines[:300, 1] * (1 - along)).reshape(-1, 2)
    reach = np.where(SIDES.all(axis=1), 0.85 * radius, radius + 1)[:, None]
    for point in inside[:MOST_LABELS]:
        half = sizes[point] / 2
        options, around = points[point] + SIDES * (half + reach), 2 * half + 2 * radius + 7
        near = _within(centres, points[point], around + halves)
        blocked = _within(centres[near], options[:, None], half + halves[near]).any(axis=1)
        blocked |= ~_within(options, frame / 2, frame / 2 - half)
        if blocked.all():
            continue
        crossed = _within(ink[_within(ink, points[point], around)], options[:, None], half).sum(axis=1)
        # A label that also touches another gene could be read as that one's.
        genes = points[_within(points, points[point], around)]
        touched = _within(genes, options[:, None], half + radius + 6).sum(axis=1)
        best = options[
            np.argmin(np.where(blocked, np.inf, crossed + 5 * touched + 0.2 * np.arange(len(SIDES))))
        ]
        offsets[point] = best - points[point]
        centres, halves = np.vstack([centres, best]), np.vstack([halves, half])
    return offsets


def _within(points: np.ndarray, centre: np.ndarray, half: np.ndarray) -> np.ndarray:
    """Whether points lie in the box of half-sides `half` around `centre`. All three broadcast."""
    close = np.abs(points - centre) < half
    return close[..., 0] & close[..., 1]
