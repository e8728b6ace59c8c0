"""How long a fit will take and how much memory it needs, before it starts."""

from dataclasses import dataclass

import joblib
import numpy as np

from bmw_engine import BMWError
from bmw_explorer.analysis.genes import default_count
from bmw_explorer.analysis.neighbourhood import enclosed
from bmw_explorer.analysis.transforms import kind_of
from bmw_explorer.memory import available_bytes
from bmw_explorer.section import Section
from bmw_explorer.settings import Settings
from bmw_explorer.shapes import Shapes

# The screen cuts a larger connected set of genes.
LARGEST_SET = 1250


@dataclass(frozen=True)
class Estimate:
    """A rough guide, scaled from the benchmarks. `bytes` is on top of what the open section takes."""

    cells: int
    genes: int
    seconds: float
    bytes: float

    @property
    def sentence(self) -> str:
        seconds = round(self.seconds) if self.seconds < 10 else 5 * round(self.seconds / 5)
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
    counted = settings.model == "counts" or (
        settings.model == settings.transform == "auto"
        and kind_of(section, np.ones(len(section.xy), bool)) == "counts"
    )
    seconds, memory = _cost(cells, genes, settings, counted)
    seconds += cells * (4e-5 * gapped + 2e-6 * mapped + 2e-8 * (panel - genes))
    # A mapped gene has six arrays in the result.
    return Estimate(
        cells,
        genes,
        1.5 + seconds * 2 / min(joblib.cpu_count(), 4),
        memory + cells * (100 * gapped + 24 * mapped),
    )


def _count(asked: str | int | tuple[str, ...] | None, panel: int, default: int) -> int:
    if asked is None:
        return default
    return len(asked) if isinstance(asked, tuple) else panel if isinstance(asked, str) else asked


def _cost(cells: int, genes: int, settings: Settings, counted: bool) -> tuple[float, float]:
    """Seconds on two cores, and bytes, for the passes over the cells, the connected sets and the edges.

    How many genes will be linked is not known yet. The times lie between those of tissue, where nearly all
    are, and of a panel with few links.
    """
    if settings.edges is not None:
        linked, edges = min(len(settings.edges) + 1, genes), len(settings.edges)
    elif settings.model == "paper":
        linked, edges = genes // 4, genes // 2
    else:
        # With few cells, few pairs pass the screen.
        linked, edges = genes, int(genes * min(genes // 2, 25) * min(cells / 4000, 1))
    largest = min(linked, LARGEST_SET)
    held_out = len(settings.hold_out) or (genes if settings.in_turn else 0)
    per_value = (1e-6 if counted else 3e-7) + 2e-10 * largest + 1e-10 * genes
    seconds = cells * (1.5e-5 + genes * per_value) + 8e-9 * linked * largest**2 + 1.2e-4 * edges
    seconds *= 1.25 if counted and settings.cell_types else 1
    if held_out:
        seconds = 1.6 * seconds + cells * min(held_out * 16 + 128, 2400) * 3e-7
    if settings.edge_probabilities and (not counted or settings.sweeps != Settings.sweeps):
        per_sweep = 4e-5 if linked <= settings.exact_limit else 2.4e-6
        seconds += per_sweep * settings.sweeps * edges
    memory = 2.5e8 + cells * (1000 + genes * (44 if counted else 24) + held_out * 80)
    memory += max(600 * linked * largest + 1e4 * edges, 100 * genes**2)
    # Tiles are wide, and take much of the memory, until the section is very large.
    return seconds, memory + 3500 * min(cells, 450_000)
