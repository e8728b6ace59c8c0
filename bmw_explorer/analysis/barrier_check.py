"""The same fit without its barriers, to see whether they helped."""

from dataclasses import dataclass, replace

import pandas as pd

from bmw_engine import Monitor
from bmw_explorer.analysis.fitting import fit_section
from bmw_explorer.analysis.scores import barrier_effect
from bmw_explorer.results.result import Result
from bmw_explorer.section import Section
from bmw_explorer.settings import Settings


@dataclass(frozen=True, eq=False)
class BarrierCheck:
    result: Result
    without: Result
    effect: pd.DataFrame
    sentence: str


def refit_without_barriers(
    section: Section, result: Result, settings: Settings, monitor: Monitor | None = None
) -> BarrierCheck:
    """`settings` repeat `result` on `section`. The sampler, which predictions do not use, is left out."""
    shapes = tuple(shape for shape in result.shapes if shape.role != "barrier")
    # The genes are fixed, since choosing them would depend on the barriers.
    settings = replace(
        settings,
        genes=tuple(result.modelled_genes),
        map_genes=None,
        compare_by=None,
        barrier_column=None,
        barrier_labels=(),
        edge_probabilities=False,
    )
    without = fit_section(section, shapes, settings, monitor=monitor)
    return BarrierCheck(result, without, *barrier_effect(result, without))
