"""Checking a request and turning it into the arrays that the engine fits."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from bmw_engine import BMWError, HoldOut
from bmw_explorer.analysis import genes as gene_choice
from bmw_explorer.analysis.adjustment import Given, given
from bmw_explorer.analysis.derived_labels import CLUSTERS
from bmw_explorer.analysis.link_summaries import check_compare_by
from bmw_explorer.analysis.models import engine_model, model_name
from bmw_explorer.analysis.neighbourhood import Neighbourhood, neighbourhood, points_of
from bmw_explorer.analysis.transforms import Transform, choose_transform
from bmw_explorer.names import listed
from bmw_explorer.section import Section
from bmw_explorer.settings import Settings
from bmw_explorer.shapes import Shapes, with_role

FEWEST_CELLS = 30
ROLE_NAMES = {"barrier": "barrier", "hold_out": "hold-out shape", "region": "region"}


@dataclass(frozen=True, eq=False)
class Prepared:
    """The region's n cells and the p modelled `genes`, as positions in the section.

    `observed`, (n, p), is after the `transform`. `values` is what the engine's `model` is given: the same, or
    the counts. Both include the `held_out` genes, as columns, in the `hidden` cells, (n,).
    """

    section: Section
    shapes: Shapes
    settings: Settings
    cells: Neighbourhood
    genes: np.ndarray
    observed: np.ndarray
    values: np.ndarray
    hidden: np.ndarray
    held_out: np.ndarray
    transform: Transform
    model_name: str
    model: Any
    given: Given
    notes: tuple[str, ...]

    @property
    def names(self) -> pd.Index:
        return self.section.genes[self.genes]

    @property
    def points(self) -> np.ndarray:
        return points_of(self.section)[self.cells.in_region]

    @property
    def covariates(self) -> dict[str, pd.Series | pd.DataFrame]:
        """The counts model has the cell types already."""
        return self.given.without_labels() if self.model_name == "counts" else self.given.entries

    @property
    def hold_out(self) -> HoldOut | None:
        return HoldOut(self.hidden, self.held_out, self.settings.in_turn) if len(self.held_out) else None


def check_request(section: Section, shapes: Shapes, settings: Settings) -> tuple[Neighbourhood, list[str]]:
    """Refuse what cannot be fitted, before any real work. Returns the neighbourhood, and notes."""
    _enough(len(section.xy), "The section has", "Open a larger one")
    cells = neighbourhood(section, shapes, settings)
    notes = _check_shapes(section, shapes, cells)
    _enough(cells.in_region.sum(), "The region holds", "Draw a larger one")
    if (settings.hold_out or settings.in_turn) and not cells.held_out.any():
        section.gene_positions(settings.hold_out)
        raise BMWError(
            "Genes are to be held out, but there is no hold-out shape. Draw one, or give --shapes."
        )
    if cells.held_out.any() and not (settings.hold_out or settings.in_turn):
        notes.append("Nothing was held out: there is a hold-out shape, but no gene was chosen for it.")
    _enough(gene_choice.training_cells(cells, settings).sum(), "The hold-out leaves", "Make it smaller")
    if cells.cut.all():
        raise BMWError("No two cells are neighbours. Allow a longer edge, or use fewer barriers.")
    given(section, settings, cells.in_region)
    check_compare_by(section, shapes, settings, cells.in_region)
    if cells.islands > 1:
        notes.append(f"The neighbourhood graph has {cells.islands:,} islands, which share no information.")
    return cells, notes


def prepare(
    section: Section, shapes: Shapes, settings: Settings, cells: Neighbourhood, genes: np.ndarray
) -> Prepared:
    training = gene_choice.training_cells(cells, settings)
    held_out = pd.unique(pd.Index(genes).get_indexer(section.gene_positions(settings.hold_out)))
    if settings.in_turn and not len(held_out):
        held_out = np.arange(len(genes))
    name, hidden = model_name(section, settings, training), ~training[cells.in_region]
    transform = choose_transform(section, settings.transform, training, genes[held_out]).among(
        cells.in_region
    )
    with np.errstate(over="ignore"):
        values = section.columns(list(section.genes[genes]))
    values = np.ascontiguousarray(values if cells.in_region.all() else values[cells.in_region])
    observed = transform(values.copy() if name == "counts" else values)
    if np.isinf(observed).any():
        raise BMWError(
            "There are infinite or enormous values in "
            f"{listed(section.genes[genes[np.isinf(observed).any(axis=0)]])}. "
            "Replace them with NaN, for missing."
        )
    if name == "counts":
        _refuse_negative(section.genes[genes], values[~hidden])
        np.maximum(values, 0, out=values)
    else:
        gene_choice.refuse_flattened(section.genes[genes], observed[~hidden] if hidden.any() else observed)

    gaps = np.isnan(observed)
    notes = [transform.note] if transform.note else []
    if gaps.any():
        notes.append(f"{gaps.sum():,} values are missing (NaN). They were predicted, not fitted.")
    unscored = gaps[np.ix_(hidden, held_out)].all(axis=0)
    if unscored.any() and (settings.hold_out or unscored.all()):
        raise BMWError(
            f"There is no measured value of {listed(section.genes[genes[held_out[unscored]]])} to hold out "
            "in the shapes. Move them, or choose others."
        )
    known = given(section, settings, cells.in_region)
    notes += _model_notes(name, known, tested=len(held_out) > 0)
    return Prepared(
        section=section,
        shapes=shapes,
        settings=settings,
        cells=cells,
        genes=genes,
        observed=observed,
        values=values,
        hidden=hidden,
        held_out=held_out[~unscored],
        transform=transform,
        model_name=name,
        model=engine_model(name, section, settings, genes, cells.in_region, training, known.labels),
        given=known,
        notes=tuple(notes),
    )


def choose_genes(section: Section, shapes: Shapes, settings: Settings) -> tuple[str, ...]:
    """The genes that a fit would model."""
    cells, _ = check_request(section, shapes, settings)
    return tuple(section.genes[gene_choice.select(section, cells, settings)[0]])


def spatial_ranking(section: Section, shapes: Shapes, settings: Settings) -> pd.DataFrame:
    """`gene`, `morans_i` and `spatial_variance`, best first, from the training cells."""
    cells = neighbourhood(section, shapes, settings)
    _enough(gene_choice.training_cells(cells, settings).sum(), "The shapes leave", "Change them")
    return gene_choice.rank(section, cells, settings).reset_index(drop=True)


def _refuse_negative(names: pd.Index, counts: np.ndarray) -> None:
    negative = (counts < 0).any(axis=0)
    if negative.any():
        raise BMWError(
            f"Counts cannot be negative, and these genes' are: {listed(names[negative])}. Choose the model "
            "tissue."
        )


def _model_notes(name: str, known: Given, tested: bool) -> list[str]:
    notes, adjusted = [], list(known.entries)
    if name == "counts":
        notes.append("The counts model was used: genes were fitted given each cell's size.")
    if adjusted:
        notes.append(f"Links are given {listed(adjusted)}.")
    if known.labels is not None and name != "counts":
        notes.append(
            "Stray transcripts are not removed, and labels are not checked: that needs the counts model."
        )
    if any(isinstance(entry, pd.DataFrame) for entry in known.entries.values()):
        notes.append("The types were given as amounts, so each spot was taken as a mixture of them.")
    if tested and set(adjusted) - {CLUSTERS}:
        notes.append(
            "The baselines got the same annotations. If those were made from all the genes, as cell types "
            "usually are, the test of prediction is not blind."
        )
    return notes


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
                f"{low[1]:g} to {high[1]:g}. Move or delete the shape, "
                "or import it with a scale and an offset."
            )
        notes.append(f"{found}.")
    return notes
