"""The models. Each is a value that knows its parameters, its priors, its screen and what its data are."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from bmw_engine import checks
from bmw_engine.errors import BMWError
from bmw_engine.gene_graph import GeneGraph
from bmw_engine.hold_out import Hidden
from bmw_engine.observation.counts import Tallies
from bmw_engine.observation.covariates import Covariates
from bmw_engine.observation.measurements import Measurements
from bmw_engine.screen import Screen
from bmw_engine.spectral.domain import SpectralDomain

Observations = Measurements | Tallies


@dataclass(frozen=True, kw_only=True, eq=False)
class Model:
    """What all the models can be given.

    edges: (parent, child) pairs of columns, in place of the screen. An empty list means independent columns.
    order: "variance" or "given": the order in which the screen takes the columns.
    most_parents, threshold: the screen's limits, if not the model's own.
    edge_prior: the prior probability of an edge, and of a link. Unless given, it is learned.
    slab_sd: the prior standard deviation of an edge's coefficients.
    sweeps: of the sampler.
    exact_limit: the largest connected set of columns that the exact sampler takes.
    refit: whether κ, α, τ and σ are fitted again on the probable edges before the exact sampler runs. The
        sampler for larger sets does so unasked, up to 500 columns.
    """

    edges: Sequence[tuple[int, int]] | np.ndarray | None = None
    order: str = "variance"
    most_parents: int | None = None
    threshold: float | None = None
    edge_prior: float | None = None
    slab_sd: float = 0.25
    sweeps: int = 250
    exact_limit: int = 40
    refit: bool = False

    # Whether an edge has the coefficient c, and whether each column has its own σ.
    same_cell: ClassVar[bool]
    own_nuggets: ClassVar[bool]
    # The eigenvalue at which b is measured against D, for the penalty.
    anchor: ClassVar[float]
    # Of the Student t on b and c. Most edges are weak, and the few strong ones should not be shrunk.
    freedom: ClassVar[int]
    # Multiplies the learned precision of κ, α and σ when there are edges.
    pooling: ClassVar[int]
    # Whether the process describes the values themselves, so that its likelihood can weigh an edge.
    has_likelihood: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.order not in ("variance", "given"):
            raise BMWError(f"order is '{self.order}'. Choose variance or given.")
        checks.positive("slab_sd", self.slab_sd)
        checks.whole_number("sweeps", self.sweeps, 20)
        checks.whole_number("exact_limit", self.exact_limit, 0)
        checks.whole_number("most_parents", self.most_parents or 0, 0)
        if self.threshold is not None and not (isinstance(self.threshold, Real) and 0 <= self.threshold <= 1):
            raise BMWError(f"threshold is {self.threshold}. Give a partial correlation, from 0 to 1.")
        if self.edge_prior is not None and not (
            isinstance(self.edge_prior, Real) and 0 < self.edge_prior < 1
        ):
            raise BMWError(f"edge_prior is {self.edge_prior}. Give a probability between 0 and 1.")

    @property
    def coefficients(self) -> int:
        """How many each edge has."""
        return 2 if self.same_cell else 1

    @property
    def tunes_sampler(self) -> bool:
        """Whether any option that only the sampler heeds has been set."""
        options = ("slab_sd", "sweeps", "exact_limit", "refit")
        return any(getattr(self, name) != getattr(Model, name) for name in options)

    def pairs(self, graph: GeneGraph) -> int:
        """How many pairs could have been among the candidates of `graph`."""
        return graph.edges if self.edges is not None else graph.genes * (graph.genes - 1) // 2

    def observe(
        self, values: np.ndarray, hidden: Hidden, covariates: Covariates, domain: SpectralDomain
    ) -> Observations:
        """Turn (n, p) `values` into the residuals that the process describes."""
        raise NotImplementedError

    def candidates(self, screen: Screen, prominence: np.ndarray) -> GeneGraph:
        """The given edges, or the screen's. `prominence`, (p,), turns variances back into the data's own."""
        if self.edges is not None:
            return GeneGraph.checked(len(prominence), self.edges)
        if self.order == "given":
            return self._screened(screen, np.arange(len(prominence)))
        return self._screened(screen, np.argsort(-screen.covariances.diagonal() * prominence, kind="stable"))

    def _screened(self, screen: Screen, order: np.ndarray) -> GeneGraph:
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True, eq=False)
class Paper(Model):
    """The published model: one nugget, and one coefficient on each edge.

    With `common_scale` all columns are divided by one number, which suits columns in the same units.
    Otherwise each is divided by its own spread.
    """

    common_scale: bool = True

    same_cell = own_nuggets = False
    anchor, freedom, pooling = 1.0, 3, 1

    def observe(
        self, values: np.ndarray, hidden: Hidden, covariates: Covariates, domain: SpectralDomain
    ) -> Measurements:
        return Measurements.of(values, hidden, covariates, self.common_scale)

    def _screened(self, screen: Screen, order: np.ndarray) -> GeneGraph:
        parents = 3 if self.most_parents is None else self.most_parents
        return screen.strongest(order, parents, 0.08 if self.threshold is None else self.threshold)


@dataclass(frozen=True, kw_only=True, eq=False)
class _SameCell(Model):
    same_cell = own_nuggets = True
    # On real tissue b acts mostly at long range, where D is small. Tissue is neither Gaussian nor uniform, so
    # the likelihood overstates how far genes differ in κ, α and σ, and pooling them predicts better.
    anchor, freedom, pooling = 0.0, 1, 4

    def _screened(self, screen: Screen, order: np.ndarray) -> GeneGraph:
        return screen.stepwise(order, 30 if self.most_parents is None else self.most_parents, self.threshold)


@dataclass(frozen=True, kw_only=True, eq=False)
class Tissue(_SameCell):
    """The paper's model with a nugget for each column, and a same-node coefficient on each edge.

    `common_scale` is as in `Paper`.
    """

    common_scale: bool = False

    def observe(
        self, values: np.ndarray, hidden: Hidden, covariates: Covariates, domain: SpectralDomain
    ) -> Measurements:
        return Measurements.of(values, hidden, covariates, self.common_scale)


@dataclass(frozen=True, kw_only=True, eq=False)
class Counts(_SameCell):
    """`Tissue`, on the residuals of counts given each node's size.

    unmodelled: (n,) or (n, m) counts of further columns, or their totals. They help to measure sizes.
    kinds: a label for each column, the unmodelled ones last. Each kind, such as genes or antibodies, has its
        own size.
    types: (n,) the nodes' labels. Links are then given the types and sought in each node's own counts,
        free of what strayed in from other types and of wrong labels.
    """

    unmodelled: Any = None
    kinds: Any = None
    types: Any = None

    # A residual's field is stronger where the gene is abundant, so fields match by chance more often than the
    # process allows.
    has_likelihood = False

    def observe(
        self, values: np.ndarray, hidden: Hidden, covariates: Covariates, domain: SpectralDomain
    ) -> Tallies:
        return Tallies.of(values, hidden, covariates, domain, self.unmodelled, self.kinds, self.types)
