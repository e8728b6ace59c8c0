"""What a fit found of strays, as tables."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bmw_engine.hold_out import Hidden
from bmw_engine.observation.counts import Tallies, checked_labels
from bmw_engine.strays import foreign
from bmw_engine.strays.separation import Separation
from bmw_engine.threads import serial_blas


@dataclass(frozen=True, eq=False)
class Strays:
    """For n nodes, p modelled columns and K types. Strays between two nodes of one type cannot be seen."""

    _tallies: Tallies = field(repr=False)
    _found: Separation = field(repr=False)
    _hidden: Hidden = field(repr=False)

    @property
    def own(self) -> np.ndarray:
        """(n, p) the expected part of each count that is the node's own."""
        return self._found.own[:, : len(self._tallies.center)].copy()

    @property
    def nodes(self) -> pd.DataFrame:
        """Each node's `given_type`, the `type` that the fit used, `type_probability` and `stray_share`."""
        found = self._found
        return pd.DataFrame(
            {
                "given_type": pd.Categorical.from_codes(found.given, found.names),
                "type": pd.Categorical.from_codes(found.types, found.names),
                "type_probability": found.sureness,
                "stray_share": found.stray_shares,
            }
        )

    @property
    def profiles(self) -> pd.DataFrame:
        """(p, K) the share of each type's own transcripts that each column has."""
        return pd.DataFrame(self._found.profiles[:, : len(self._tallies.center)].T, columns=self._found.names)

    @property
    def leaks(self) -> pd.DataFrame:
        """For each `source` and each other type, the `share` of that `receiver`'s transcripts."""
        flows, names = self._found.flows, self._found.names
        totals = flows.sum(axis=1)
        receivers, sources = np.nonzero(~np.eye(len(names), dtype=bool) & (totals > 0)[:, None])
        shares = flows[receivers, sources] / totals[receivers]
        return pd.DataFrame({"source": names[sources], "receiver": names[receivers], "share": shares})

    @serial_blas()
    def removed_links(self) -> pd.DataFrame:
        """Columns `first` and `second`, their link `before` and `after`, and its type, `explained_by`."""
        found, tallies, rows = self._found, self._tallies, _some_rows(self._hidden)
        measured, own = (_seen(each, self._hidden, rows) for each in (tallies.counts, found.own))
        types, kinds = found.types[rows], tallies.expectation.kinds
        pairs, before, after = foreign.removed_links(
            measured, found.given[rows], kinds, tallies.residuals[rows]
        )
        sources = foreign.likeliest_source(
            foreign.relative_profiles(own, types, len(found.names)), types, pairs
        )
        table = pd.DataFrame({"first": pairs[0], "second": pairs[1], "before": before, "after": after})
        table = table.assign(explained_by=_named(found.names, sources))[sources >= 0]
        return table.sort_values("before", ascending=False, ignore_index=True)


def foreign_table(tallies: Tallies, hidden: Hidden, pairs: np.ndarray, labels: object) -> pd.DataFrame:
    """The table of `Fitted.foreign` for the (2, E) `pairs`, by the `labels` or else the fit's own types."""
    found, rows = tallies.separation, _some_rows(hidden)
    if labels is None and found is not None:
        names, types = found.names, found.types
    else:
        given = checked_labels(labels, hidden)
        names, types = given.categories, given.codes.astype(int)
    rows = rows[types[rows] >= 0]
    counts = _seen(tallies.counts if found is None else found.own, hidden, rows)
    relative = foreign.relative_profiles(counts, types[rows], len(names))
    shares, at_home = foreign.foreign_shares(tallies.residuals[rows], types[rows], relative, pairs)
    sources = np.where(shares > 0.5, foreign.likeliest_source(relative, types[rows], pairs), -1)
    return pd.DataFrame({"foreign_share": shares, "at_home": at_home, "points_to": _named(names, sources)})


def _some_rows(hidden: Hidden) -> np.ndarray:
    rows = np.flatnonzero(hidden.fitted_cells)
    return rows[:: -(-len(rows) // foreign.MOST_CELLS)]


def _seen(counts: np.ndarray, hidden: Hidden, rows: np.ndarray) -> np.ndarray:
    some = counts[rows]
    some[np.ix_(hidden.cells[rows], hidden.genes)] = np.nan
    return some


def _named(names: pd.Index, positions: np.ndarray) -> np.ndarray:
    """Text, and "" for −1."""
    return np.array([*map(str, names), ""], object)[positions]
