"""What a worker does with one section.

The engine is imported on demand: the command itself never needs it, nor does a run with nothing to fit.
"""

import hashlib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from bmw_engine import BMWError
from bmw_explorer.batch.jobs import Job
from bmw_explorer.section import Section
from bmw_explorer.settings import Settings
from bmw_explorer.shapes import Shapes


@dataclass(frozen=True)
class Survey:
    """The genes that could be modelled in a section, those that a lone fit would choose, and those
    that the settings insist on, under the section's own names.
    """

    usable: tuple[str, ...]
    chosen: tuple[str, ...]
    required: tuple[str, ...]


def identify(job: Job) -> tuple[str, bool]:
    """A digest of the section as read, and whether it is simulated."""
    section = job.read()
    return section_digest(section), section.simulated


def survey(job: Job, shapes: Shapes, settings: Settings) -> Survey:
    from bmw_explorer.analysis.preparation import choose_genes

    section = job.read()
    chosen = choose_genes(section, shapes, settings)
    fixed = isinstance(settings.genes, str | tuple) or len(chosen) == len(section.genes)
    usable = chosen if fixed else choose_genes(section, shapes, replace(settings, genes="all"))
    ends = [gene for pair in settings.edges or () for gene in pair]
    named = [*settings.hold_out, *settings.add_genes, *ends]
    return Survey(usable, chosen, tuple(section.genes[section.gene_positions(named)]))


def rank(job: Job, shapes: Shapes, settings: Settings) -> tuple[str, ...]:
    """The genes, the most spatially variable first."""
    from bmw_explorer.analysis.preparation import spatial_ranking

    return tuple(spatial_ranking(job.read(), shapes, settings)["gene"])


def fit(job: Job, shapes: Shapes, settings: Settings, digest: str, target: Path) -> str:
    """Write the section's result to `target`, and return the file's digest."""
    from bmw_explorer.analysis.fitting import fit_section

    if not target.parent.is_dir():
        raise BMWError(
            f"The worker cannot see {target.parent.parent}. Put the output on a shared file system."
        )
    section = job.read()
    if section_digest(section) != digest:
        raise BMWError(f"{job.path.name} changed while the batch was running. Run the batch again.")
    result = fit_section(section, shapes, settings)
    if not target.parent.is_dir():
        raise BMWError("The batch was stopped.")
    result.write(target)
    return file_digest(target)


def section_digest(section: Section) -> str:
    """Of content rather than of dates, so that editing one section of a file leaves the others finished."""
    values = section.values
    arrays = [values] if isinstance(values, np.ndarray) else [values.data, values.indices, values.indptr]
    arrays += [section.xy, pd.util.hash_pandas_object(section.annotations.reset_index()).to_numpy()]
    if section.image:
        arrays.append(section.image.pixels)
    if section.z is not None:
        arrays.append(section.z)
    if section.gene_ids is not None:
        arrays.append(pd.util.hash_array(section.gene_ids.to_numpy(object)))
    for table in section.amounts.values():
        arrays += [table.to_numpy(), pd.util.hash_array(table.columns.to_numpy(object))]
    if section.feature_kinds is not None:
        arrays.append(pd.util.hash_array(section.feature_kinds.to_numpy(object)))
    if section.controls is not None:
        arrays += [np.asarray(section.controls.counts.sum(axis=axis)) for axis in (0, 1)]
    facts = (
        list(section.genes),
        [*section.annotations, *section.amounts],
        section.kind,
        section.units,
        section.simulated,
    )
    digest = hashlib.sha256(repr((facts, values.shape, str(values.dtype))).encode())
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
