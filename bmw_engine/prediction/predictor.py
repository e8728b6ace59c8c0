"""Predicting residuals under fitted parameters, while a hold-out stays hidden."""

from dataclasses import dataclass, field, replace

import numpy as np

from bmw_engine.hold_out import Hidden
from bmw_engine.monitor import Monitor
from bmw_engine.parameters import Parameters
from bmw_engine.prediction.gaps import MEANS
from bmw_engine.prediction.posterior import Fields, condition, condition_in_turn
from bmw_engine.spectral.domain import SpectralDomain
from bmw_engine.spectral.filters import Block, Filter

# Standard deviations in the gaps that only serve a first look rest on this share of the usual draws.
PREVIEW_EFFORT = 0.25


@dataclass(frozen=True, eq=False)
class Predictor:
    """`effort` scales the number of draws behind the sds in gaps. At 0 there are no sds."""

    domain: SpectralDomain
    parameters: Parameters
    hidden: Hidden
    effort: float = 1.0
    # The surprise comes almost free with the fields, so whichever is asked for first leaves it here.
    _surprise: list[np.ndarray] = field(default_factory=list)

    def fields(self, values: np.ndarray, monitor: Monitor) -> Fields:
        """Given (n, p) `values`, held-out ones included.

        In turn, the genes that are not held out are still shown with all held-out values hidden.
        """
        hidden, gaps = self.hidden, np.isnan(values)
        if not hidden.in_turn:
            return self.together(values, monitor)
        if len(hidden.genes) == values.shape[1] and not gaps.any():
            together = Fields(np.empty_like(values), np.empty_like(values))
        else:
            together = replace(self, effort=PREVIEW_EFFORT).together(values, monitor.part(0, 0.5))
        turns = self.in_turn(np.where(gaps, together.mean, values), gaps, hidden.genes, monitor.part(0.5, 1))
        together.mean[:, hidden.genes], together.sd[:, hidden.genes] = turns.mean, turns.sd
        return replace(together, draws=turns.draws, solved=together.solved and turns.solved)

    def together(self, values: np.ndarray, monitor: Monitor) -> Fields:
        """The fields with every held-out value hidden."""
        visible = self.hidden.visible(values)
        fields = condition(self.domain, self.parameters, visible, monitor, self.effort)
        if not self.hidden.in_turn and not self._surprise:
            self._surprise.append(self.surprise_from(visible, fields))
        return fields

    def in_turn(self, filled: np.ndarray, gaps: np.ndarray, genes: np.ndarray, monitor: Monitor) -> Fields:
        """(n, h): each of `genes` given all the others. `filled`, (n, p), has stand-ins in its `gaps`."""
        missing = self.hidden.cells[:, None] | gaps[:, genes]
        return condition_in_turn(self.domain, self.parameters, filled, missing, genes, monitor, self.effort)

    def surprise(self, values: np.ndarray, monitor: Monitor) -> np.ndarray:
        """(n, p) P y, from the values that the fit saw, and NaN for all others."""
        if not self._surprise:
            cells, training = self.hidden.fitted_cells, self.hidden.training(values)
            fields = condition(self.domain.among(cells), self.parameters, training, monitor, 0)
            surprise = np.full(values.shape, np.nan, np.float32)
            surprise[cells] = self.surprise_from(training, fields)
            self._surprise.append(surprise)
        return self._surprise[0]

    def surprise_from(self, values: np.ndarray, fields: Fields) -> np.ndarray:
        """The posterior mean is y − N P y."""
        surprise = values - fields.mean
        surprise /= (self.parameters.sigma**2).astype(np.float32)
        return surprise

    def left_out(self, values: np.ndarray, surprise: np.ndarray) -> np.ndarray:
        """(n, p) each value's prediction from all the others: y − P y / diag P."""
        own = self.parameters.own_precisions(self.domain.nodes)
        precision = self.domain.operator.restored(self.domain.density.variances(own))
        return np.subtract(values, np.divide(surprise, precision, out=precision), out=precision)

    def from_others(self, values: np.ndarray, genes: np.ndarray) -> np.ndarray:
        """(n, h) every cell's prediction of `genes` as if deep in the hold-out. `values` has no NaN."""
        operator, parts = self.domain.operator, []
        column_of = np.full(values.shape[1], -1)
        column_of[genes] = np.arange(len(genes))
        for members in self.parameters.graph.components:
            places = np.flatnonzero(column_of[members] >= 0)
            if len(places) and len(members) > 1:
                precisions = self.parameters.precisions(members, self.domain.nodes)
                gains = gains_from_others(precisions, places, self.hidden.in_turn).swapaxes(1, 2)
                parts.append(
                    Block(members, column_of[members[places]], gains, np.full(len(places), MEANS.gains))
                )
        return operator.restored(Filter(operator, parts, len(genes))(operator.ordered(values)))


def gains_from_others(precisions: np.ndarray, places: np.ndarray, in_turn: bool) -> np.ndarray:
    """(K, h, c) the regression of h hidden genes on the visible ones, from a component's (K, c, c) P."""
    rows, own = precisions[:, places], np.arange(len(places))
    if in_turn:
        gains = -rows / rows[:, own, places, None]
        gains[:, own, places] = 0
    else:
        gains = -np.linalg.solve(rows[:, :, places], rows)
        gains[:, :, places] = 0
    return gains
