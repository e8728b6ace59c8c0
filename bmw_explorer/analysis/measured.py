"""Some cells' measured values, prepared as the page shows them, a few genes at a time."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from bmw_explorer.analysis.transforms import Transform, choose_transform
from bmw_explorer.section import Section

BLOCK_VALUES = 8_000_000


class Measured:
    """`logged` says that the values are log(1 + x) of the file's, which may have been normalised first."""

    def __init__(self, section: Section, transform: str) -> None:
        everywhere, nothing = np.ones(len(section.xy), bool), np.zeros(0, int)
        self._values = section.values
        self._transform: Transform = choose_transform(section, transform, everywhere, nothing)
        self.logged = self._transform.name != "none"
        self.normalised = self._transform.name == "normalize-log1p"

    def blocks(self, rows: np.ndarray, genes: np.ndarray) -> Iterator[np.ndarray]:
        """Dense float32 (len(rows), k) blocks, which side by side hold the `genes`. NaN is missing."""
        values = sparse.csc_array(self._values[rows]) if sparse.issparse(self._values) else None
        step = BLOCK_VALUES // len(rows) + 1
        for some in (genes[start : start + step] for start in range(0, len(genes), step)):
            block = self._values[np.ix_(rows, some)] if values is None else values[:, some].toarray()
            yield self._transform(block.astype(np.float32), rows)


def sampled(rows: np.ndarray, most: int) -> np.ndarray:
    """All of `rows`, or the same `most` of them at every call, in their order."""
    return rows if len(rows) <= most else np.sort(np.random.default_rng(0).choice(rows, most, replace=False))
