"""Filling a section's missing values under given parameters."""

from dataclasses import replace

import numpy as np

from bmw_engine.likelihood.statistics import Statistics
from bmw_engine.monitor import Monitor
from bmw_engine.parameters import Parameters
from bmw_engine.prediction.gaps import MEANS, Gaps
from bmw_engine.spectral.domain import SpectralDomain
from bmw_engine.spectral.filters import Block, Filter
from bmw_engine.spectral.statistics import cross_spectra, group_spectra


class Completion:
    """For (n, p) float32 `values` in the operator's order, with NaN in the h genes `genes`.

    `filled` has the conditional means in place of NaN. `groups` maps each component that has gaps to the
    places of its genes that have them, in the order of `genes`.
    """

    def __init__(
        self, domain: SpectralDomain, parameters: Parameters, values: np.ndarray, monitor: Monitor
    ) -> None:
        self.domain, self.components = domain, parameters.graph.components
        missing = np.isnan(values)
        has_gaps = missing.any(axis=0)
        self.groups = {
            component: np.flatnonzero(has_gaps[members])
            for component, members in enumerate(self.components)
            if has_gaps[members].any()
        }
        self.genes = np.concatenate([self.components[c][places] for c, places in self.groups.items()])
        self.columns = np.split(
            np.arange(len(self.genes)), np.cumsum(list(map(len, self.groups.values())))[:-1]
        )
        self.pulls, inner = [], []
        for (component, places), columns in zip(self.groups.items(), self.columns, strict=True):
            members = self.components[component]
            gains = parameters.precisions(members, domain.nodes)
            gains = gains if len(places) == len(members) else gains[:, :, places]
            inner.append(gains if len(places) == len(members) else gains[:, places])
            tolerance = MEANS.gains * inner[-1].diagonal(axis1=1, axis2=2).min(axis=0)
            self.pulls.append(Block(members, columns, gains, tolerance))
        self.gaps = Gaps(domain, inner, missing[:, self.genes])
        self.filled = np.where(missing, 0, values)
        pull = -Filter(domain.operator, self.pulls, len(self.genes))(self.filled)
        self.filled[:, self.genes] += self.gaps.mean(pull, monitor)

    def expected(self, known: Statistics, draws: int, monitor: Monitor) -> Statistics:
        """E[S | observed values]. `known` supplies the entries between genes without gaps."""
        operator, quiet = self.domain.operator, monitor.quiet()
        information = np.ones(known.graph.genes)
        information[self.genes] = 1 - self.gaps.missing.mean(axis=0)
        expected = replace(known, flat=known.flat.copy(), information=information)
        whole = [c for c, places in self.groups.items() if len(places) == len(self.components[c])]
        partly = sorted(self.groups.keys() - whole)
        for component, spectrum in zip(
            whole,
            group_spectra(operator, self.filled, [self.components[c] for c in whole], quiet),
            strict=True,
        ):
            expected.block(component)[:] = spectrum
        gapped, members = (
            [self.components[c][self.groups[c]] for c in partly],
            [self.components[c] for c in partly],
        )
        for component, spectrum in zip(
            partly, cross_spectra(operator, self.filled, gapped, members, quiet), strict=True
        ):
            expected.block(component)[:, self.groups[component]] = spectrum
            expected.block(component)[:, :, self.groups[component]] = spectrum.swapaxes(1, 2)

        spreads, drawn = [np.zeros(precision.shape) for precision in self.gaps.precisions], 0
        for batch in self.gaps.draws(draws, monitor):
            cells, copies, width = batch.errors.shape
            groups = [copy * width + columns for copy in range(copies) for columns in self.columns]
            for index, spectrum in enumerate(
                group_spectra(operator, batch.errors.reshape(cells, -1), groups, quiet)
            ):
                spreads[index % len(spreads)] += spectrum
            drawn += copies
        for (component, places), spread in zip(self.groups.items(), spreads, strict=True):
            spread /= drawn
            inside = slice(None) if component in whole else (slice(None), places[:, None], places)
            expected.block(component)[inside] += spread
        return expected
