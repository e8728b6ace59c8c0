"""How long a fit will take and how much memory it needs, before it starts."""

import os
from dataclasses import dataclass, replace

import numpy as np

from bmw_engine import BMWError
from bmw_explorer.analysis.genes import FROM_LARGE_PANEL, SMALL_PANEL
from bmw_explorer.analysis.neighbourhood import enclosed
from bmw_explorer.memory import available_bytes
from bmw_explorer.section import Section
from bmw_explorer.settings import Settings
from bmw_explorer.shapes import Shapes


@dataclass(frozen=True)
class Estimate:
    """A rough guide, scaled from the benchmarks. `bytes` is on top of what the open section takes."""

    cells: int
    genes: int
    seconds: float
    bytes: float

    @property
    def sentence(self) -> str:
        seconds = max(5 * round(self.seconds / 5), 5)
        time = f"{seconds} s" if seconds < 90 else f"{round(seconds / 60)} minutes"
        return (
            f"{self.cells:,} cells × {self.genes:,} genes: roughly {time} and "
            f"{self.bytes / 1e9:.1f} GB (an estimate)."
        )

    def refuse_if_too_large(self) -> None:
        available = available_bytes()
        if self.bytes > available:
            raise BMWError(
                f"A fit of {self.cells:,} cells × {self.genes:,} genes needs about "
                f"{self.bytes / 1e9:.1f} GB of memory, "
                f"and {available / 1e9:.1f} GB is free. Model fewer genes, or draw a region "
                "and fit only that."
            )


def estimate(section: Section, shapes: Shapes, settings: Settings) -> Estimate:
    panel, asked = len(section.genes), settings.genes
    if asked is None:
        genes = panel if panel <= SMALL_PANEL else FROM_LARGE_PANEL
    else:
        genes = (
            len(asked) if isinstance(asked, tuple) else panel if isinstance(asked, str) else min(asked, panel)
        )
    whole = estimate_for(int(enclosed(section, shapes)[1].sum()), genes, settings)
    some = section.values[:: max(len(section.xy) // 200, 1)]
    gapped = min(int(np.isnan(np.asarray(some.sum(axis=0), float)).sum()), genes)
    return replace(
        whole,
        seconds=whole.seconds + 4e-5 * whole.cells * gapped,
        bytes=whole.bytes + 100 * whole.cells * gapped,
    )


def estimate_for(cells: int, genes: int, settings: Settings) -> Estimate:
    """Adds up the passes over the cells, the largest component's algebra, and the work on each edge."""
    if settings.edges is not None:
        linked, edges = min(len(settings.edges) + 1, genes), len(settings.edges)
    elif settings.model == "paper":
        linked, edges = genes // 4, genes // 2
    else:
        linked, edges = genes, genes * min(genes // 2, 25)
    held_out = len(settings.hold_out) or genes * settings.in_turn
    passes = cells * (
        2.3e-5 + genes * (4e-7 + 5e-10 * linked) + min(held_out * 16 + 128 * bool(held_out), 2400) * 3e-7
    )
    algebra = 1e-7 * linked**3 + 1.5e-3 * edges
    sampler = settings.edge_probabilities * (4e-5 * settings.sweeps * edges + cells * (5e-6 + linked * 4e-7))
    seconds = 2 + (passes + algebra + sampler) * 2 / min(os.cpu_count() or 1, 4)
    memory = (
        3e8 + cells * (2000 + genes * 40 + held_out * 80) + 1300 * linked**2 + 40 * genes**2 + 3e4 * edges
    )
    # Tiles are wide, and take much of the memory, until the section is very large.
    memory += 3500 * min(cells, 450_000)
    return Estimate(cells, genes, seconds, memory)
