"""Checking a request and turning it into the arrays that the engine fits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import shapely

from bmw_engine import BMWError
from bmw_explorer.analysis import genes as gene_choice
from bmw_explorer.analysis.neighbourhood import Neighbourhood, neighbourhood
from bmw_explorer.analysis.transforms import choose_transform
from bmw_explorer.names import listed, positions_of
from bmw_explorer.section import Section
from bmw_explorer.settings import Settings
from bmw_explorer.shapes import Shapes, with_role

FEWEST_CELLS = 30
ROLE_NAMES = {"barrier": "barrier", "hold_out": "hold-out shape", "region": "region"}


@dataclass(frozen=True, eq=False)
class Prepared:
    """The region's n cells and the p modelled `genes`, as positions in the section.

    `observed`, (n, p), is after the transform. The `held_out` genes, as columns, are hidden in the `hidden`
    cells, (n,). `values` is (`observed` − `center`) / `scale`, held-out values included: a fit may see only
    `visible`, or with `in_turn` the rows outside `hidden`.
    """

    section: Section
    shapes: Shapes
    settings: Settings
    cells: Neighbourhood
    genes: np.ndarray
    observed: np.ndarray
    hidden: np.ndarray
    held_out: np.ndarray
    center: np.ndarray
    scale: float
    transform: str
    notes: tuple[str, ...]

    @property
    def names(self) -> pd.Index:
        return self.section.genes[self.genes]

    @property
    def xy(self) -> np.ndarray:
        return self.section.xy[self.cells.in_region]

    @cached_property
    def values(self) -> np.ndarray:
        values = self.observed - self.center.astype(np.float32)
        values /= np.float32(self.scale)
        return values

    @cached_property
    def visible(self) -> np.ndarray:
        """`values` with NaN wherever one is held out."""
        if not len(self.held_out):
            return self.values
        visible = self.values.copy()
        visible[np.ix_(self.hidden, self.held_out)] = np.nan
        return visible


def check_request(section: Section, shapes: Shapes, settings: Settings) -> tuple[Neighbourhood, list[str]]:
    """Refuse what cannot be fitted, before any real work. Returns the neighbourhood, and notes."""
    _enough(len(section.xy), "The section has", "Open a larger one")
    cells = neighbourhood(section, shapes, settings)
    notes = _check_shapes(section, shapes, cells)
    _enough(cells.in_region.sum(), "The region holds", "Draw a larger one")
    if (settings.hold_out or settings.in_turn) and not cells.held_out.any():
        positions_of(settings.hold_out, section.genes, "gene")
        raise BMWError(
            "Genes are to be held out, but there is no hold-out shape. Draw one, or give --shapes."
        )
    if cells.held_out.any() and not (settings.hold_out or settings.in_turn):
        notes.append("Nothing was held out: there is a hold-out shape, but no gene was chosen for it.")
    _enough(gene_choice.training_cells(cells, settings).sum(), "The hold-out leaves", "Make it smaller")
    if cells.cut.all():
        raise BMWError("No two cells are neighbours. Allow a longer edge, or use fewer barriers.")
    if cells.islands > 1:
        notes.append(f"The neighbourhood graph has {cells.islands:,} islands, which share no information.")
    return cells, notes


def prepare(
    section: Section, shapes: Shapes, settings: Settings, cells: Neighbourhood, genes: np.ndarray
) -> Prepared:
    training = gene_choice.training_cells(cells, settings)
    held_out = pd.unique(positions_of(settings.hold_out, section.genes[genes], "gene"))
    if settings.in_turn and not len(held_out):
        held_out = np.arange(len(genes))
    transform = choose_transform(section, settings.transform, training, genes[held_out])
    block = section.values[:, genes] if not isinstance(section.values, np.ndarray) else None
    observed = (
        np.take(section.values, genes, axis=1) if block is None else block.astype(np.float32).toarray("C")
    )
    observed = transform(np.ascontiguousarray(observed, dtype=np.float32))
    if np.isinf(observed).any():
        names = listed(list(section.genes[genes[np.isinf(observed).any(axis=0)]]))
        raise BMWError(
            f"There are infinite or enormous values in {names}. Replace them with NaN, for missing."
        )
    if not cells.in_region.all():
        observed = observed[cells.in_region]
    hidden = ~training[cells.in_region]

    seen = ~np.isnan(observed)
    notes = [transform.note] if transform.note else []
    if not seen.all():
        notes.append(f"{seen.size - seen.sum():,} values are missing (NaN). They were predicted, not fitted.")
    unscored = ~seen[np.ix_(hidden, held_out)].any(axis=0)
    if unscored.any() and settings.hold_out:
        names = listed(list(section.genes[genes[held_out[unscored]]]))
        raise BMWError(
            f"There is no measured value of {names} to hold out in the shapes. Move them, or choose others."
        )
    seen[np.ix_(hidden, np.arange(len(genes)) if settings.in_turn else held_out)] = False
    center, scale = _center_and_scale(observed, seen)
    if not scale > 0:
        raise BMWError(
            "After the transform, every gene is constant. Choose another transform, or other genes."
        )
    return Prepared(
        section, shapes, settings, cells, genes, observed, hidden, held_out[~unscored], center, scale,
        transform.name, tuple(notes),
    )  # fmt: skip


def choose_genes(section: Section, shapes: Shapes, settings: Settings) -> tuple[str, ...]:
    """The genes that a fit would model."""
    cells, _ = check_request(section, shapes, settings)
    return tuple(section.genes[gene_choice.select(section, cells, settings)[0]])


def spatial_ranking(section: Section, shapes: Shapes, settings: Settings) -> pd.DataFrame:
    """`gene`, `morans_i` and `spatial_variance`, best first, from the training cells."""
    cells = neighbourhood(section, shapes, settings)
    _enough(gene_choice.training_cells(cells, settings).sum(), "The shapes leave", "Change them")
    return gene_choice.rank(section, cells, settings).reset_index(drop=True)


def _center_and_scale(observed: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, float]:
    """Each gene's mean, and the root mean square about those means, of the values `seen`."""
    kept = np.where(seen, observed, 0)
    center = kept.sum(axis=0, dtype=np.float64) / seen.sum(axis=0)
    kept -= center.astype(np.float32)
    kept *= seen
    return center, float(np.sqrt(np.einsum("ij,ij->", kept, kept, dtype=np.float64) / seen.sum()))


def _enough(cells: int, subject: str, advice: str) -> None:
    if cells < FEWEST_CELLS:
        raise BMWError(
            f"Too few cells. {subject} {cells}, and a fit needs at least {FEWEST_CELLS}. {advice}."
        )


def _check_shapes(section: Section, shapes: Shapes, cells: Neighbourhood) -> list[str]:
    """A shape that touches nothing is an error if no other of its kind does, and otherwise a note.

    A barrier in a gap of the tissue is only a note: it is in the right coordinates, and the gap does its
    work.
    """
    low, high = section.xy.min(axis=0), section.xy.max(axis=0)
    notes = []
    for role in ("region", "hold_out", "barrier"):
        idle = with_role(cells.idle, role)
        if not idle:
            continue
        names = [f"'{shape.name}'" for shape in idle if shape.name]
        found = f"{len(idle)} {ROLE_NAMES[role]}{'s touch' if len(idle) > 1 else ' touches'} no cell"
        found += (" and no edge between cells" if role == "barrier" else "") + (
            f": {listed(names)}" if names else ""
        )
        in_a_gap = role == "barrier" and any(
            shapely.box(*low, *high).intersects(shape.geometry) for shape in idle
        )
        if len(idle) == len(with_role(shapes, role)) and not in_a_gap:
            raise BMWError(
                f"{found}. The cells span x from {low[0]:g} to {high[0]:g} and y from "
                f"{low[1]:g} to {high[1]:g}. "
                "Move or delete the shape, or import it with a scale and an offset."
            )
        notes.append(f"{found}.")
    return notes
