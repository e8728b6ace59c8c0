"""The way in."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bmw_engine import checks
from bmw_engine.domain import Domain
from bmw_engine.errors import BMWError
from bmw_engine.estimation.stages import Estimate, estimate, first_look
from bmw_engine.fitted import Fitted
from bmw_engine.gene_graph import LARGE
from bmw_engine.hold_out import Hidden, HoldOut
from bmw_engine.models import Model, Tissue
from bmw_engine.monitor import Monitor, Relay
from bmw_engine.observation.covariates import Covariates
from bmw_engine.screen import Screen
from bmw_engine.spectral.domain import SpectralDomain
from bmw_engine.threads import serial_blas


@serial_blas()
def fit(
    domain: Domain,
    values: Any,
    model: Model | None = None,
    *,
    covariates: Any = None,
    hold_out: HoldOut | None = None,
    refine: bool = True,
    seed: int = 0,
    monitor: Monitor | None = None,
    on_preview: Callable[[Fitted], None] | None = None,
) -> Fitted:
    """Fit a BMW process to (n, p) `values` of any centre and scale, with NaN for missing.

    `model` is `Tissue()` unless given. `covariates` is a table of labels and numbers whose effects are taken
    out first. Without `refine` the fit stops at the variational approximation; with it, `on_preview` is given
    a first approximation on the way. Raises `BMWError` on bad input, and `Cancelled` at the monitor's flag.
    """
    model, monitor = Tissue() if model is None else model, monitor or Monitor()
    if not isinstance(domain, Domain):
        raise BMWError("The domain is not a Domain. Make one with Domain.from_points or Domain.from_graph.")
    if not isinstance(model, Model):
        raise BMWError(f"The model is {model!r}. Give Tissue(), Paper() or Counts().")
    if not len(domain.pairs):
        raise BMWError("The domain has no edge, so no node can tell of another.")
    checks.whole_number("seed", seed, 0)
    values = checks.values(values, domain.size)
    hidden, known = Hidden.of(hold_out, *values.shape), Covariates.of(covariates, domain.size)
    relay = Relay(monitor.cancel)
    spectral = SpectralDomain(domain, seed=seed, monitor=Monitor(cancel=relay))
    observations = model.observe(values, hidden, known, spectral)

    training, part = hidden.training(observations.residuals), spectral.among(hidden.fitted_cells)
    screened = np.empty(0)

    def fitted(found: Estimate) -> Fitted:
        whole = spectral.with_rule(found.domain.rule)
        partial = screened[: found.parameters.graph.edges]
        return Fitted(domain, model, found, whole, observations, hidden, known, partial, relay)

    def preview(first: Estimate) -> None:
        if on_preview is not None:
            on_preview(fitted(first))
        relay.source = monitor.cancel

    # Many columns may be connected, and then VI is skipped. So their first look is of each column alone.
    alone_first = on_preview is not None and refine and values.shape[1] > LARGE
    if alone_first:
        preview(first_look(part, training, model, monitor.quiet()))
    on_first = None if alone_first or on_preview is None else preview

    monitor.part(0.02, 0.04, "Screening gene pairs")
    residuals = observations.residuals
    screen = Screen(spectral.among(~hidden.cells), residuals[~hidden.cells] if hold_out else residuals)
    graph = model.candidates(screen, observations.prominence)
    screened = screen.partial[graph.parents, graph.children]
    del screen
    return fitted(
        estimate(
            part, training, graph, model, refine=refine, monitor=monitor.part(0.04, 1), on_first=on_first
        )
    )
