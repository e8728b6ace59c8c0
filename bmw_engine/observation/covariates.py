"""Labels and numbers that are known for each node, as weights on a few levels."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu

from bmw_engine import checks
from bmw_engine.errors import BMWError

# A number's effect is a broken line, with corners at these quantiles.
KNOTS = (0, 0.03, 0.2, 0.5, 0.8, 0.97, 1)
# A label on fewer nodes than this mostly fits their own noise.
FEWEST_IN_LABEL = 3


@dataclass(frozen=True, eq=False)
class Covariates:
    """For each covariate an (n, levels) basis whose rows add up to 1. Missing entries share a level.

    `shares`, (n, K), are each node's parts of K types that are mixed in it, if amounts were given.
    """

    bases: tuple[sparse.csr_array, ...] = ()
    shares: np.ndarray | None = None

    @classmethod
    def of(cls, table: Any, size: int) -> "Covariates":
        """From a table or a mapping of columns. Numeric ones are numbers, and all others are labels.

        One entry of a mapping may be an (n, K) table of the amounts of K types.
        """
        if table is None:
            return cls()
        shares = None
        if isinstance(table, Mapping):
            mixed = [name for name, entry in table.items() if np.ndim(entry) == 2]
            if len(mixed) > 1:
                raise BMWError(f"'{mixed[0]}' and '{mixed[1]}' are both tables of amounts. Give only one.")
            shares = _shares(mixed[0], table[mixed[0]], size) if mixed else None
            table = {name: entry for name, entry in table.items() if name not in mixed}
        try:
            frame = pd.DataFrame(table)
        except (TypeError, ValueError) as error:
            raise BMWError(f"The covariates are not a table or a mapping of columns: {error}.") from None
        if frame.shape[1] and len(frame) != size:
            raise BMWError(f"The covariates have {len(frame):,} rows, and the domain has {size:,} nodes.")
        return cls(tuple(_basis(column) for _, column in frame.items()), shares)

    def with_labels(self, codes: np.ndarray) -> "Covariates":
        """With one more label for each node, given as (n,) numbers from zero."""
        return replace(self, bases=(_indicators(codes), *self.bases))

    @property
    def design(self) -> sparse.csr_array | None:
        """(n, all levels) the bases and the shares side by side, if there are any."""
        parts = [*self.bases, *(() if self.shares is None else [sparse.csr_array(self.shares)])]
        return sparse.hstack(parts, format="csr") if parts else None

    def trend(self, centred: np.ndarray, seen: np.ndarray) -> "Trend | None":
        """Least squares on the `seen` of the (n, p) values, with one more node at zero in each level."""
        if (levels := self.design) is None:
            return None
        design = levels.astype(np.float64)
        effects = design.T @ np.where(seen, centred, 0)
        alike: dict[bytes, list[int]] = {}
        for column, pattern in enumerate(np.packbits(seen, axis=0).T):
            alike.setdefault(pattern.tobytes(), []).append(column)
        for columns in alike.values():
            rows = design[np.flatnonzero(seen[:, columns[0]])]
            normal = sparse.csc_array(rows.T @ rows + sparse.eye_array(design.shape[1]))
            effects[:, columns] = splu(normal).solve(effects[:, columns])
        return Trend(levels, effects.astype(np.float32))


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
    refuse_identifiers(codes, str(column.name))
    return _indicators(codes)


def refuse_identifiers(codes: np.ndarray, name: str) -> None:
    sizes = np.bincount(codes)
    if np.mean(sizes[codes] < FEWEST_IN_LABEL) > 0.5:
        raise BMWError(
            f"'{name}' has {len(sizes):,} different labels in {len(codes):,} rows, so adjusting for "
            "it would remove everything. Choose one whose labels are shared, such as a type or a batch."
        )


def _indicators(codes: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(codes), np.float32), (np.arange(len(codes)), codes)))


def _shares(name: str, amounts: Any, size: int) -> np.ndarray:
    """Rows that add up to 1. A node without amounts gets the usual ones, and an absent type is left out."""
    amounts = checks.numbers(amounts, f"The amounts in '{name}'")
    if len(amounts) != size or (amounts < 0).any() or np.isinf(amounts).any() or not np.nansum(amounts):
        raise BMWError(
            f"'{name}' must hold amounts for each of the {size:,} nodes: finite, never negative, and not "
            "all 0."
        )
    amounts = np.nan_to_num(amounts[:, np.nansum(amounts, axis=0) > 0])
    amounts[~amounts.any(axis=1)] = amounts.mean(axis=0)
    return (amounts / amounts.sum(axis=1, keepdims=True)).astype(np.float32)
