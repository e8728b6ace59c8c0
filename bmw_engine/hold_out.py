"""Which values a fit must not see."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bmw_engine import checks
from bmw_engine.errors import BMWError


@dataclass(frozen=True, eq=False)
class HoldOut:
    """The `columns`, by position, are hidden at the nodes where `nodes`, (n,), is true. None means all.

    With `in_turn`, no value at those nodes reaches the fit, and each of the columns is then predicted there
    from all the others. Otherwise the columns are hidden together.
    """

    nodes: np.ndarray
    columns: Sequence[int] | np.ndarray | None = None
    in_turn: bool = False


@dataclass(frozen=True, eq=False)
class Hidden:
    """A checked hold-out: (n,) `cells` and h `genes`, of which there are none if nothing is held out."""

    cells: np.ndarray
    genes: np.ndarray
    in_turn: bool

    @classmethod
    def of(cls, hold_out: HoldOut | None, cells: int, genes: int) -> "Hidden":
        if hold_out is None:
            return cls(np.zeros(cells, bool), np.zeros(0, int), False)
        nodes = checks.mask("nodes", hold_out.nodes, cells).copy()
        if nodes.all() or not nodes.any():
            raise BMWError(
                f"The hold-out covers {nodes.sum():,} of {cells:,} nodes. Choose some, but not all."
            )
        columns = np.arange(genes) if hold_out.columns is None else np.atleast_1d(hold_out.columns)
        known = columns.ndim == 1 and columns.dtype.kind in "iu" and np.isin(columns, range(genes)).all()
        if not known or not 0 < len(np.unique(columns)) == len(columns):
            raise BMWError(
                f"The held-out columns are {columns}. Give distinct positions from 0 to {genes - 1}."
            )
        return cls(nodes, columns.astype(int), hold_out.in_turn)

    @property
    def entries(self) -> tuple[np.ndarray, ...]:
        return np.ix_(self.cells, self.genes)

    @property
    def fitted_cells(self) -> np.ndarray:
        """(n,) In turn, the hidden cells leave the graph, so that the fit cannot see any of their values."""
        return ~self.cells if self.in_turn else np.ones(len(self.cells), bool)

    def seen(self, values: np.ndarray) -> np.ndarray:
        """(n, p) true for the values that may be learned from."""
        seen = ~np.isnan(values)
        seen[self.cells if self.in_turn else self.entries] = False
        return seen

    def visible(self, values: np.ndarray) -> np.ndarray:
        """`values` with NaN wherever one is held out."""
        if not len(self.genes):
            return values
        visible = values.copy()
        visible[self.entries] = np.nan
        return visible

    def training(self, values: np.ndarray) -> np.ndarray:
        """What a fit is given: the `fitted_cells`' rows, with nothing held out in them."""
        return values[~self.cells] if self.in_turn else self.visible(values)
