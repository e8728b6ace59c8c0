"""A fitted process, and all that can be asked of it."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bmw_engine import checks, tables
from bmw_engine.domain import Domain
from bmw_engine.errors import BMWError
from bmw_engine.estimation.rule_check import RULE_TOLERANCE
from bmw_engine.estimation.stages import Estimate
from bmw_engine.hold_out import Hidden, HoldOut
from bmw_engine.likelihood.information import edge_information
from bmw_engine.likelihood.objective import Objective
from bmw_engine.links import Coherence, Measured, Weighed, measure_links
from bmw_engine.models import Model, Observations
from bmw_engine.monitor import Monitor, Relay
from bmw_engine.network.depth import Counting
from bmw_engine.observation.counts import Tallies
from bmw_engine.observation.covariates import Covariates
from bmw_engine.observation.measurements import Measurements
from bmw_engine.observation.posteriors import Posterior
from bmw_engine.prediction.baselines import all_baselines
from bmw_engine.prediction.predictor import PREVIEW_EFFORT, Predictor
from bmw_engine.sampler.probabilities import sample
from bmw_engine.simulation import simulate
from bmw_engine.spectral.domain import SpectralDomain
from bmw_engine.strays.findings import Strays, foreign_table
from bmw_engine.summaries import Summary
from bmw_engine.threads import serial_blas


@dataclass(frozen=True, eq=False)
class Fitted:
    """What `fit` returns. Nothing changes it: every table and array that it gives is the caller's own.

    Columns of the values are named by their positions. docs/engine.md lists each table's columns.
    """

    domain: Domain
    model: Model
    _estimate: Estimate = field(repr=False)
    _spectral: SpectralDomain = field(repr=False)
    _observations: Observations = field(repr=False)
    _hidden: Hidden = field(repr=False)
    _covariates: Covariates = field(repr=False)
    _screened: np.ndarray = field(repr=False)
    _relay: Relay = field(repr=False)

    @serial_blas()
    def posterior(self, monitor: Monitor | None = None) -> Posterior:
        """The fields at every node, given all values that are neither missing nor held out."""
        monitor = self._heeding(monitor)
        return self._observations.posterior(self._predictor, monitor)

    @serial_blas()
    def predict_in_turn(
        self, nodes: np.ndarray, columns: Sequence[int] | None = None, monitor: Monitor | None = None
    ) -> Posterior:
        """(n, h): each of `columns`, hidden where `nodes` is true, given all the other values.

        The parameters stay as they are. For a blind test, give `fit` the same hold-out.
        """
        monitor = self._heeding(monitor)
        hidden = Hidden.of(HoldOut(nodes, columns, in_turn=True), *self._observations.residuals.shape)
        predictor = Predictor(self._spectral, self._estimate.parameters, hidden)
        whole, kept = self._observations.posterior(predictor, monitor), hidden.genes
        noise = None if whole.noise is None else whole.noise[kept]
        return replace(whole, mean=whole.mean[:, kept], sd=whole.sd[:, kept], noise=noise)

    @serial_blas()
    def edge_probabilities(self, monitor: Monitor | None = None) -> pd.DataFrame:
        """`edges` with its probabilities, and a record of how they were found in `attrs`.

        `probability` is the edge's, and `link_probability` that of its pair's link, whichever column comes
        first. Under `Counts` the first is the second, and the sampler runs only if one of its options is set.
        """
        monitor = self._heeding(monitor)
        if not len(self._screened):
            return self.edges
        model, sampled, weighed = self.model, None, None
        if self._correctable:
            pairs = model.pairs(self._estimate.parameters.graph)
            weighed = Weighed.of(self._measured, pairs, model.edge_prior)
        if weighed is None or model.has_likelihood or model.tunes_sampler:
            training = self._hidden.training(self._observations.residuals)
            sampled = sample(model, self._estimate, training, monitor, in_halves=weighed is None)
        monitor.report(1)
        return tables.edges(self._summary, self._information, self._screened, model, sampled, weighed)

    @serial_blas()
    def links(self) -> pd.DataFrame:
        """For each row of `edges`, how its two columns depend on each other in a node and across nodes."""
        measures = self._measured.table(self._correctable)
        return pd.DataFrame({"first": self._ends.min(axis=0), "second": self._ends.max(axis=0), **measures})

    @serial_blas()
    def foreign(self, types: Any = None) -> pd.DataFrame:
        """For each row of `links`, how much of it comes from nodes whose type barely shows both columns.

        `foreign_share` is that part. Above a half, `points_to` names the type that shows both, if one does,
        and `at_home` is the link in the other nodes over that in these, or 0 if it is not clear there.
        `types`, (n,) labels, are needed unless the model had them.
        """
        if not isinstance(self._observations, Tallies):
            raise BMWError("Only the counts model can tell which types barely show a column.")
        return foreign_table(self._observations, self._hidden, self._ends, types)

    @serial_blas()
    def surprise(self) -> tuple[np.ndarray, np.ndarray]:
        """P y, (n, p), with NaN where the fit saw no value, and its expected covariance ⟨P⟩, (p, p)."""
        return self._surprise.copy(), self._coherence.precision.copy()

    @serial_blas()
    def simulate(self, seed: int = 0) -> np.ndarray:
        """(n, p) new values from the fitted process, on the scale of the old."""
        checks.whole_number("seed", seed, 0)
        drawn = simulate(self._spectral, self._estimate.parameters, np.random.default_rng(seed))[1]
        return self._observations.simulated(drawn)

    @serial_blas()
    def baselines(
        self, values: Any, factor_rank: int = 10, monitor: Monitor | None = None
    ) -> dict[str, Posterior]:
        """Simpler predictions of the hold-out, each (held-out nodes, h), given the same covariates.

        `values`, (n, p), are on the scale on which they are to be judged.
        """
        monitor = self._heeding(monitor)
        if not len(self._hidden.genes):
            raise BMWError("There is nothing for baselines to predict. Give `fit` a hold-out.")
        checks.whole_number("factor_rank", factor_rank, 1)
        values = checks.values(values, self.domain.size)
        if values.shape != self._observations.residuals.shape:
            raise BMWError(f"The values have {values.shape[1]:,} columns, unlike those that were fitted.")
        given = self._observations.covariates if isinstance(self._observations, Tallies) else self._covariates
        measured = Measurements.of(values, self._hidden, given, common_scale=True)
        return all_baselines(self._spectral, measured, self._hidden, factor_rank, monitor)

    @property
    def strays(self) -> Strays | None:
        """What was found of strays and wrong labels, if the model was `Counts` with `types`."""
        tallies = self._observations
        if not isinstance(tallies, Tallies) or tallies.separation is None:
            return None
        return Strays(tallies, tallies.separation, self._hidden)

    @property
    @serial_blas()
    def counting(self) -> Counting | None:
        """Under `Counts`: the own counts, and what turned them into residuals."""
        return self._observations.counting(self._hidden) if isinstance(self._observations, Tallies) else None

    @property
    def columns(self) -> pd.DataFrame:
        """One row for each column of the values: its centre, scale, parameters and what follows from them."""
        return tables.columns(self._summary, self._observations.center, self._observations.scale, self.model)

    @property
    def edges(self) -> pd.DataFrame:
        """One row for each candidate edge, with NaN for the probabilities."""
        return tables.edges(self._summary, self._information, self._screened, self.model)

    @property
    @serial_blas()
    def sources(self) -> pd.DataFrame:
        """The columns from which each held-out one borrows most, and the share of it that each explains."""
        return tables.sources(self._summary, self._hidden)

    @property
    def spectra(self) -> dict[str, np.ndarray]:
        """Each column's `observed` and `fitted` variance at some `wavelengths`, and what `Domain.correlation`
        needs: the `latent` spectra, (p, K), and the `diagonal`, (n, K)."""
        operator = self._spectral.operator
        bands = self._summary.spectrum(operator.rule.positions(self._spectral.nodes))
        return dict(zip(("wavelengths", "observed", "fitted"), bands, strict=True)) | {
            "latent": self._summary.latent.T.copy(),
            "diagonal": operator.restored(self._spectral.density.diagonal),
        }

    @property
    def log_likelihood(self) -> float | None:
        """Of the centred, scaled residuals, without the penalty. None if any value is missing or held out."""
        return None if self._hidden.cells.any() else self._estimate.log_likelihood

    @property
    def diagnostics(self) -> dict[str, Any]:
        found = self._estimate
        return {
            "refined": found.refined,
            "provisional": found.provisional,
            "converged": found.converged,
            "iterations": found.iterations,
            "rule": found.domain.rule,
            "rule_error": found.rule_error,
            "rule_passed": not found.rule_error > RULE_TOLERANCE,
            "spectral_rule": asdict(self._spectral.operator.rule),
        }

    def _heeding(self, monitor: Monitor | None) -> Monitor:
        """Work on the domain stops at the newest monitor's flag, so a cancelled call spoils no later one."""
        monitor = monitor or Monitor()
        self._relay.source = monitor.cancel
        return monitor

    @cached_property
    def _predictor(self) -> Predictor:
        effort = PREVIEW_EFFORT if self._estimate.provisional else 1.0
        return Predictor(self._spectral, self._estimate.parameters, self._hidden, effort)

    @property
    def _surprise(self) -> np.ndarray:
        return self._predictor.surprise(self._observations.residuals, Monitor())

    @cached_property
    @serial_blas()
    def _summary(self) -> Summary:
        return Summary.of(self._estimate.parameters, self._estimate.statistics, self.domain.step)

    @cached_property
    def _coherence(self) -> Coherence:
        return Coherence.of(self._estimate.parameters, self._estimate.statistics)

    @property
    def _ends(self) -> np.ndarray:
        return np.stack([self._estimate.parameters.graph.parents, self._estimate.parameters.graph.children])

    @cached_property
    def _complete(self) -> np.ndarray | None:
        """(n,) the cells in which the fit saw every value, if they hang together."""
        cells = ~np.isnan(self._surprise).any(axis=1)
        return cells if cells.all() or self._spectral.holds_together(cells) else None

    @property
    def _correctable(self) -> bool:
        # Beside missing values the surprise has another covariance, so it cannot correct the fit.
        return self._estimate.refined and self.model.same_cell and self._complete is not None

    @cached_property
    def _measured(self) -> Measured:
        cells = self._hidden.fitted_cells if self._complete is None else self._complete
        return measure_links(self.domain, self._coherence, self._ends, self._surprise, cells)

    @cached_property
    @serial_blas()
    def _information(self) -> list[np.ndarray]:
        objective = Objective(self._estimate.lean_statistics, monitor=self._spectral.monitor)
        return edge_information(
            objective, objective(self._estimate.parameters, families=True), self.model.coefficients
        )
