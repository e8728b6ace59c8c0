"""How long a fit will take and how much memory it needs, before it starts."""

from dataclasses import dataclass

import joblib
import numpy as np

from bmw_engine import BMWError
from bmw_explorer.analysis.genes import default_count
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
    panel, cells = len(section.genes), int(enclosed(section, shapes)[1].sum())
    default = default_count(len(section.xy), panel)
    genes = min(_count(settings.genes, panel, default) + len(settings.add_genes), panel)
    mapped = min(_count(settings.map_genes, panel, 0), panel - genes)
    some = section.values[:: max(len(section.xy) // 200, 1)]
    gapped = min(int(np.isnan(np.asarray(some.sum(axis=0), float)).sum()), genes)
    seconds, memory = _cost(cells, genes, settings)
    seconds += cells * (4e-5 * gapped + 2e-6 * mapped + 2e-8 * (panel - genes))
    # A mapped gene has six arrays in the result.
    return Estimate(
        cells,
        genes,
        3 + seconds * 2 / min(joblib.cpu_count(), 4),
        memory + cells * (100 * gapped + 24 * mapped),
    )


def _count(asked: str | int | tuple[str, ...] | None, panel: int, default: int) -> int:
    if asked is None:
        return default
    return len(asked) if isinstance(asked, tuple) else panel if isinstance(asked, str) else asked


def _cost(cells: int, genes: int, settings: Settings) -> tuple[float, float]:
    """Seconds on two cores, and bytes, for the passes over the cells, the largest set and each edge."""
    if settings.edges is not None:
        linked, edges = min(len(settings.edges) + 1, genes), len(settings.edges)
    elif settings.model == "paper":
        linked, edges = genes // 4, genes // 2
    else:
        # With few cells, few pairs pass the screen.
        linked, edges = genes, int(genes * min(genes // 2, 25) * min(cells / 4000, 1))
    held_out = len(settings.hold_out) or (genes if settings.in_turn else 0)
    per_gene = 4e-7 if settings.model in ("paper", "tissue") else 1.2e-6
    seconds = cells * (2.3e-5 + genes * (per_gene + 5e-10 * linked)) + 2e-8 * linked**3 + 6e-4 * edges
    if held_out:
        seconds += cells * min(held_out * 16 + 128, 2400) * 3e-7
    if settings.edge_probabilities:
        per_sweep = 4e-5 if linked <= settings.exact_limit else 2.4e-6
        seconds += per_sweep * settings.sweeps * edges + cells * (5e-6 + linked * 4e-7)
    memory = (
        3e8 + cells * (2000 + genes * 40 + held_out * 80) + 1300 * linked**2 + 40 * genes**2 + 3e4 * edges
    )
    # Tiles are wide, and take much of the memory, until the section is very large.
    return seconds, memory + 3500 * min(cells, 450_000)
