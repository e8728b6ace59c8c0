"""Labels and numbers that are known for each node, as weights on a few levels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu

from bmw_engine.errors import BMWError

# A number's effect is a broken line, with corners at these quantiles.
KNOTS = (0, 0.03, 0.2, 0.5, 0.8, 0.97, 1)
# A label on fewer nodes than this mostly fits their own noise.
FEWEST_IN_LABEL = 3


@dataclass(frozen=True, eq=False)
class Covariates:
    """For each covariate an (n, levels) basis whose rows add up to 1. Missing entries share a level."""

    bases: tuple[sparse.csr_array, ...] = ()

    @classmethod
    def of(cls, table: Any, size: int) -> "Covariates":
        """From a table or a mapping of columns. Numeric ones are numbers, and all others are labels."""
        if table is None:
            return cls()
        try:
            frame = pd.DataFrame(table)
        except (TypeError, ValueError) as error:
            raise BMWError(f"The covariates are not a table or a mapping of columns: {error}.") from None
        if frame.shape[1] and len(frame) != size:
            raise BMWError(f"The covariates have {len(frame):,} rows, and the domain has {size:,} nodes.")
        return cls(tuple(_basis(column) for _, column in frame.items()))

    @property
    def design(self) -> sparse.csr_array:
        """(n, all levels) the bases side by side."""
        return sparse.hstack(self.bases, format="csr")

    def trend(self, centred: np.ndarray, seen: np.ndarray) -> "Trend":
        """Least squares on the `seen` of the (n, p) values, with one more node at zero in each level."""
        design = self.design.astype(np.float64)
        effects = design.T @ np.where(seen, centred, 0)
        alike: dict[bytes, list[int]] = {}
        for column, pattern in enumerate(np.packbits(seen, axis=0).T):
            alike.setdefault(pattern.tobytes(), []).append(column)
        for columns in alike.values():
            rows = design[np.flatnonzero(seen[:, columns[0]])]
            normal = sparse.csc_array(rows.T @ rows + sparse.eye_array(design.shape[1]))
            effects[:, columns] = splu(normal).solve(effects[:, columns])
        return Trend(self.design, effects.astype(np.float32))


@dataclass(frozen=True, eq=False)
class Trend:
    design: sparse.csr_array
    effects: np.ndarray

    def values(self, columns: Any = slice(None)) -> np.ndarray:
        """(n, columns) float32."""
        return self.design @ self.effects[:, columns]


def _basis(column: pd.Series) -> sparse.csr_array:
    cells = np.arange(len(column))
    if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column):
        numbers = column.to_numpy(float, na_value=np.nan)
        known = np.isfinite(numbers)
        knots = np.unique(np.quantile(numbers[known], KNOTS)) if known.any() else np.zeros(1)
        places = np.where(known, np.interp(numbers, knots, np.arange(len(knots))), len(knots))
        lower = places.astype(int)
        weights = np.concatenate([1 - (places - lower), places - lower]).astype(np.float32)
        basis = sparse.csr_array((weights, (np.tile(cells, 2), np.concatenate([lower, lower + 1]))))
        basis.eliminate_zeros()
        return basis
    codes = pd.factorize(column, use_na_sentinel=False)[0]
    sizes = np.bincount(codes)
    if np.mean(sizes[codes] < FEWEST_IN_LABEL) > 0.5:
        raise BMWError(
            f"'{column.name}' has {len(sizes):,} different labels in {len(column):,} rows, so adjusting for "
            "it would remove everything. Choose one whose labels are shared, such as a type or a batch."
        )
    return sparse.csr_array((np.ones(len(column), np.float32), (cells, codes)))
