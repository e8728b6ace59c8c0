"""How groups of cells lie in space."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bmw_explorer.readers.missing import codes_in
from bmw_explorer.readers.text.frames import text_of

_SAMPLE = 20_000


def labels_of(column: pd.Series) -> pd.Categorical:
    """Any column as categories of text that all occur. Unordered ones sort as people would."""
    ordered = isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered
    if isinstance(column.dtype, np.dtype) and (coded := codes_in(column.to_numpy())) is not None:
        column = column.mask(coded)
    try:
        codes, values = pd.factorize(column, sort=ordered)
    except TypeError:
        codes, values = pd.factorize(column.map(str))
    if pd.api.types.is_bool_dtype(values.dtype):
        texts = [str(value) for value in values]
    else:
        texts = text_of(pd.Series(np.asarray(values))).to_pylist()
    names = [text for text in dict.fromkeys(texts) if text]
    names = names if ordered or len(names) > 10_000 else sorted(names, key=_natural)
    categories = pd.Index(names, dtype=object)
    places = np.append(categories.get_indexer(pd.Index(texts, dtype=object)), -1)
    return pd.Categorical.from_codes(places[codes], dtype=pd.CategoricalDtype(categories))


def _natural(text: str) -> tuple[float, list[str]]:
    number = float(text) if re.fullmatch(r"-?\d+(\.\d+)?", text) else np.inf
    return number, [
        part.zfill(40) if part.isdigit() else part.casefold() for part in re.split(r"(\d+)", text)
    ]


def combined(codes: Sequence[np.ndarray], cells: int) -> np.ndarray:
    """One code, from 0 up, for each combination of these codes that occurs."""
    joint = np.zeros(cells, dtype=np.int64)
    for part in codes:
        joint = pd.factorize(joint * (int(part.max()) + 2) + part + 1)[0]
    return joint


def neighbours_in_sample(xy: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Some cells, the nearest other one of them to each, and the distance to it."""
    from scipy.spatial import KDTree

    sample = np.random.default_rng(0).choice(len(xy), min(len(xy), _SAMPLE), replace=False)
    distances, nearest = KDTree(xy[sample]).query(xy[sample], k=2)
    # Among cells at one position, a cell need not be its own first neighbour.
    other = np.where(nearest[:, 0] == np.arange(len(sample)), nearest[:, 1], nearest[:, 0])
    return sample, sample[other], distances[:, 1]


def adjoin(xy: np.ndarray, groups: np.ndarray) -> bool:
    """Whether the groups make one piece of tissue, with no gap much wider than those between its cells."""
    from scipy.spatial import KDTree

    sample = np.random.default_rng(0).choice(len(xy), min(len(xy), _SAMPLE), replace=False)
    distances, nearest = KDTree(xy[sample]).query(xy[sample], k=min(len(sample), 7))
    close = distances <= 1.5 * np.median(distances[:, -1])
    own = pd.factorize(groups[sample])[0]
    pairs = np.broadcast_to(own[:, None], close.shape)[close], own[nearest[close]]
    one, other = (side[pairs[0] != pairs[1]] for side in pairs)
    reached = np.arange(own.max() + 1) == 0
    while (crossing := reached[one] != reached[other]).any():
        reached[one[crossing]] = reached[other[crossing]] = True
    return bool(reached.all())


def lie_apart(xy: np.ndarray, column: pd.Series) -> bool:
    """Whether most groups are further from every other than half their own width, like an array's cores."""
    step = max(1, len(xy) // _SAMPLE)
    groups = pd.DataFrame(xy[::step]).groupby(labels_of(column.iloc[::step]).codes)
    if not 2 <= groups.ngroups <= min(500, len(xy) / step / 20):
        return False
    low, high = groups.min().to_numpy(), groups.max().to_numpy()
    gaps = np.maximum(low[:, None] - high, low - high[:, None]).max(axis=2)
    np.fill_diagonal(gaps, np.inf)
    return bool(np.mean(gaps.min(axis=1) > (high - low).max(axis=1) / 2) > 0.5)


def mixing(groups: np.ndarray, cells: np.ndarray, neighbours: np.ndarray) -> float:
    """About 1 if the groups lie on top of each other, and about 0 if each has its own ground."""
    shares = np.bincount(groups[cells] + 1) / len(cells)
    by_chance = 1 - (shares**2).sum()
    return float(np.mean(groups[cells] != groups[neighbours]) / by_chance) if by_chance > 0 else 0.0
