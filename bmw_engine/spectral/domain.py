"""A domain with all that is computed from its Laplacian once."""

from functools import cached_property

import numpy as np

from bmw_engine.domain import Domain
from bmw_engine.monitor import Monitor
from bmw_engine.spectral.density import Density, probe
from bmw_engine.spectral.operator import Operator
from bmw_engine.spectral.rule import RULES


class SpectralDomain:
    """`rule` names one of `RULES`. `seed` fixes every random number drawn on it; `monitor` can cancel."""

    def __init__(
        self, graph: Domain, rule: str = "standard", seed: int = 0, monitor: Monitor | None = None
    ) -> None:
        self.graph, self.rule, self.seed = graph, rule, seed
        self.monitor = (monitor or Monitor()).quiet()
        self.nodes = RULES[rule].nodes
        self._other_rules: dict[str, SpectralDomain] = {}
        self._latest_part: tuple[np.ndarray, SpectralDomain] | None = None

    @cached_property
    def operator(self) -> Operator:
        return Operator(self.graph.laplacian, RULES[self.rule], self.monitor)

    @cached_property
    def density(self) -> Density:
        """Its rows are in the operator's order."""
        return probe(self.operator, self.seed)

    def among(self, kept: np.ndarray) -> "SpectralDomain":
        """The domain of the cells where `kept`, (n,), is true."""
        if kept.all():
            return self
        if self._latest_part is None or not np.array_equal(self._latest_part[0], kept):
            self._latest_part = (
                kept,
                SpectralDomain(self.graph.among(kept), self.rule, self.seed, self.monitor),
            )
        return self._latest_part[1]

    def with_rule(self, rule: str) -> "SpectralDomain":
        if rule == self.rule:
            return self
        return self._other_rules.setdefault(rule, SpectralDomain(self.graph, rule, self.seed, self.monitor))

    def holds_together(self, kept: np.ndarray) -> bool:
        """Whether the kept cells can stand for the section: enough of them, with most of their neighbours."""
        ends = kept[self.graph.pairs]
        return kept.sum() >= max(30, len(kept) / 5) and 2 * ends.all(axis=1).sum() >= 0.7 * ends.sum()
