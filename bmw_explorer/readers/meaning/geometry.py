"""What a pair of columns shows of itself: whether it can be positions, and of what sort."""

import numpy as np
import pandas as pd

# With fewer cells than this, any pattern comes about by chance.
_FEWEST, _SAMPLE = 20, 50_000
# The rows and columns of Visium's largest array, and the rows of its usual one.
_MOST_ROWS, _MOST_COLUMNS, _USUAL_ROWS = 128, 224, 78
_MOST_FIELDS = 400


def why_not_positions(xy: np.ndarray) -> str:
    """What speaks against these (n, 2) values as places in a tissue, or nothing."""
    xy = xy[:: max(1, len(xy) // _SAMPLE)]
    xy = xy[np.isfinite(xy).all(axis=1)]
    if len(xy) < _FEWEST:
        return ""
    repeats = np.unique(xy[:, 0] + 1j * xy[:, 1], return_counts=True)[1]
    # Sections on one grid share their positions too, but those are many, and evenly used.
    few = len(repeats) ** 2 < len(xy)
    heaped = len(repeats) < len(xy) / 2 and repeats.max() > max(3 * np.median(repeats), len(xy) / 50)
    if few or heaped:
        return "most cells share a few values"
    if (np.mean(xy == 0, axis=0) > 0.25).all():
        return "many are zero"
    return "the two are equal" if np.array_equal(*xy.T) else ""


def lattice_stretch(xy: np.ndarray, names: tuple[str, str]) -> tuple[float, float]:
    """The factors that make true positions of the indices of a hexagonal lattice; (1, 1) for all else.

    Visium counts its columns in half steps, so that row + column is always even. One row is then √3
    columns away from the next.
    """
    xy = xy[np.isfinite(xy).all(axis=1)]
    if len(xy) < 12 or np.ptp(xy, axis=0).max() > 1000 or (xy != np.rint(xy)).any():
        return 1.0, 1.0
    chequered = np.ptp(xy.sum(axis=1) % 2) == 0 and np.ptp(xy % 2, axis=0).all()
    places = np.unique(xy[:, 0] + 1j * xy[:, 1])
    if not chequered or len(places) < 12 or np.isin(places + 1 + 1j, places).mean() < 0.1:
        return 1.0, 1.0
    rows = ["row" in name.lower() for name in names]
    if rows[0] == rows[1]:
        ends, spans = xy.max(axis=0), np.ptp(xy, axis=0)
        beyond = [ends >= limit for limit in (_MOST_ROWS, _USUAL_ROWS) if ends.max() <= _MOST_COLUMNS]
        telling = next((over for over in beyond if over.sum() == 1), spans == spans.max())
        rows = [not telling[0], bool(telling[0])]
    return (np.sqrt(3), 1.0) if rows[0] else (1.0, np.sqrt(3))


def lie_on_each_other(xy: np.ndarray, fields: np.ndarray, sections: np.ndarray) -> bool:
    """Whether most pairs of one section's fields cover the same ground, whatever their sizes.

    A pair's overlap is the share of the smaller one's bounding box that the other's covers. It is near 1
    where each field counts from its own corner, and at most a seam where they lie side by side.
    """
    step = max(1, len(xy) // (4 * _SAMPLE))
    groups = pd.DataFrame(xy[::step]).groupby(fields[::step])
    usable = np.flatnonzero(groups.size().to_numpy() >= 3)[:_MOST_FIELDS]
    # A few cells that were filed under the wrong field do not widen it.
    low, high = (groups.quantile(*end).to_numpy()[usable] for end in ((0.01, "lower"), (0.99, "higher")))
    owners = pd.Series(sections[::step]).groupby(fields[::step]).first().to_numpy()[usable]
    shared = (np.minimum(high[:, None], high) - np.maximum(low[:, None], low)).clip(0).prod(axis=2)
    areas = (high - low).prod(axis=1)
    smaller = np.minimum(areas[:, None], areas)
    pairs = np.triu(owners[:, None] == owners, 1) & (smaller > 0)
    return bool(pairs.any() and np.mean(shared[pairs] / smaller[pairs]) > 0.45)
