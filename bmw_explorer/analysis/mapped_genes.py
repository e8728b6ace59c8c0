"""Maps of genes that were not modelled, from those that were. They change nothing in the fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy import sparse

import bmw_engine
from bmw_engine import BMWError, Monitor
from bmw_explorer.analysis import genes as gene_choice
from bmw_explorer.analysis.adjustment import given
from bmw_explorer.analysis.background import above_background
from bmw_explorer.analysis.derived_labels import with_named
from bmw_explorer.analysis.map_layers import MapLayers, factors_for
from bmw_explorer.analysis.neighbourhood import Neighbourhood
from bmw_explorer.analysis.transforms import Transform, cell_sizes, choose_transform, kinds_of
from bmw_explorer.names import listed
from bmw_explorer.results.encodings import new_adata
from bmw_explorer.results.result import Result
from bmw_explorer.section import Section
from bmw_explorer.settings import Settings

if TYPE_CHECKING:
    from bmw_engine import Mapper

VALUES_AT_ONCE = 2_000_000
MOST_PARTNERS = 10
# A gene that is above its least value in fewer cells than this has too little to go on.
FEWEST_CELLS_SEEN = 20


@dataclass(frozen=True, eq=False)
class _Basis:
    """What all the genes mapped onto one result share. `rows` are its cells' positions in the section."""

    section: Section
    rows: np.ndarray
    transform: Transform
    training: np.ndarray
    mapper: "Mapper"


_bases: WeakKeyDictionary[Result, _Basis] = WeakKeyDictionary()


def genes_to_map(
    section: Section, cells: Neighbourhood, settings: Settings, modelled: np.ndarray
) -> list[str]:
    """The genes that `settings.map_genes` asks for, less the `modelled` ones."""
    asked = settings.map_genes
    if asked is None:
        return []
    if isinstance(asked, tuple):
        genes = pd.unique(section.gene_positions(asked))
    else:
        genes = (
            np.arange(len(section.genes))
            if asked == "all"
            else gene_choice.rank(section, cells, settings).index.to_numpy()
        )
    genes = genes[~np.isin(genes, modelled)]
    return list(section.genes[np.sort(genes[:asked]) if isinstance(asked, int) else genes])


def map_genes(
    section: Section, result: Result, genes: Sequence[str], monitor: Monitor | None = None
) -> Result:
    """A new result with further columns for those of `genes` that `result` lacks."""
    monitor = monitor or Monitor()
    positions = pd.unique(section.gene_positions(genes))
    positions = positions[~section.genes[positions].isin(result.genes)]
    if not len(positions):
        return result
    if result not in _bases or _bases[result].section is not section:
        _bases[result] = _basis(section, result)
    basis, old, first = _bases[result], result.adata, len(result.genes)
    names = section.genes[positions].to_numpy(object)
    matrices = {"X": old.X, **{slot: layer for slot, layer in old.layers.items() if slot is not None}}
    matrices = {slot: _widened(np.asarray(matrix), len(names), axis=1) for slot, matrix in matrices.items()}
    center, noise, too_sparse = np.empty(len(names)), np.empty(len(names)), np.empty(len(names), bool)
    above = np.ones(len(names), bool)
    partners, source = [result.info["partners"]] if "partners" in result.info else [], section.values
    if sparse.issparse(source):
        source, positions_in_source = sparse.csc_array(source[:, positions]), np.arange(len(names))
    else:
        positions_in_source = positions
    for some in np.array_split(
        np.arange(len(names)), min(len(names) * old.n_obs // VALUES_AT_ONCE + 1, len(names))
    ):
        block: Any = source[:, positions_in_source[some]]
        values = np.asarray(block.toarray() if sparse.issparse(block) else block, np.float32)[basis.rows]
        observed, columns = basis.transform(values.copy()), first + some
        if np.isinf(observed).any():
            raise BMWError(
                "There are infinite or enormous values in "
                f"{listed(names[some][np.isinf(observed).any(axis=0)])}."
            )
        posterior, strengths = basis.mapper.map(
            values.clip(0) if result.model == "counts" else observed, monitor
        )
        factors = old.obsm.get("bmw_level_factor")
        if factors is not None:
            factors = factors_for(np.asarray(factors), kinds_of(section)[positions[some]])
        maps = MapLayers.of(posterior, basis.transform, basis.training, factors)
        if "bmw_counts" in matrices:
            maps.layers["bmw_counts"] = values
        if "background" in result.info:
            above[some] = above_background(values, result.info["background"])
        for slot, matrix in {"X": observed, "bmw_predicted": np.isnan(observed), **maps.layers}.items():
            matrices[slot][:, columns[0] : columns[-1] + 1] = matrix
        known = np.ma.masked_invalid(values[basis.training])
        too_sparse[some] = (known > known.min(axis=0)).filled(False).sum(axis=0) < FEWEST_CELLS_SEEN
        center[some], noise[some] = (
            np.ma.masked_invalid(observed[basis.training]).mean(axis=0).filled(np.nan),
            maps.noise,
        )
        partners.append(
            _partners(names[some][~too_sparse[some]], strengths[~too_sparse[some]], result.modelled_genes)
        )
        monitor.report((some[-1] + 1) / len(names))

    var = pd.DataFrame(
        {
            "bmw_center": center,
            "bmw_sigma": noise / result.info["scale"],
            "bmw_mapped": True,
            "bmw_too_sparse": too_sparse,
        },
        names,
    )
    if "bmw_above_background" in old.var:
        var["bmw_above_background"] = above
    if "bmw_module" in old.var:
        var["bmw_module"] = 0
    if "gene_id" in old.var and section.gene_ids is not None:
        var["gene_id"] = section.gene_ids[positions].to_numpy(object)
    flags = {flag: old.var.get(flag, False) for flag in ("bmw_mapped", "bmw_too_sparse")}
    notes = result.notes
    if too_sparse.any():
        notes.append(
            f"Seen in fewer than {FEWEST_CELLS_SEEN} cells, which is too little to go on for a map: "
            f"{listed(names[too_sparse])}."
        )
    info = result.info | {
        "partners": pd.concat(partners, ignore_index=True),
        "notes": np.array(notes, object),
    }
    mapped = Result(
        new_adata(
            matrices.pop("X"),
            obs=old.obs,
            var=pd.concat([old.var.assign(**flags), var]),
            uns={**old.uns, "bmw": info},
            obsm=dict(old.obsm),
            obsp=dict(old.obsp),
            varm={
                slot: table.reindex([*result.genes, *names])
                if isinstance(table, pd.DataFrame)
                else _widened(table, len(names), axis=0)
                for slot, table in old.varm.items()
            },
            varp={slot: _padded(matrix, len(names)) for slot, matrix in old.varp.items()},
            layers=matrices,
        )
    )
    _bases[mapped] = basis
    return mapped


def _basis(section: Section, result: Result) -> _Basis:
    rows, settings, genes = (
        section.cells.get_indexer(result.adata.obs_names),
        result.settings,
        len(result.modelled_genes),
    )
    if (rows < 0).any():
        raise BMWError("This fit is of other cells than the section has now. Fit again.")
    held_out = np.asarray(result.adata.layers["bmw_held_out"])[:, :genes]
    hidden, in_region = np.asarray(held_out.any(axis=1)), np.isin(np.arange(len(section.xy)), rows)
    training = in_region.copy()
    training[rows[hidden]] = False
    hidden_genes = section.gene_positions(result.held_out_genes)
    transform = choose_transform(section, str(result.info["transform"]), training, hidden_genes).among(rows)
    stand_ins = np.nan if settings.in_turn else np.asarray(result.adata.layers["bmw_mean"])[:, :genes]
    known = np.asarray(result.adata.X)[:, :genes]
    covariates = given(with_named(section, result.shapes, settings), settings, in_region).entries
    if result.strays_removed:
        covariates[result.cell_types] = result.adata.obs["bmw_type"].reset_index(drop=True)
    mapper = bmw_engine.Mapper(
        bmw_engine.Domain.from_laplacian(result.adata.obsp["bmw_laplacian"]),
        np.where(held_out | np.isnan(known), stand_ins, known),
        sizes=cell_sizes(section, training, hidden_genes)[rows] if result.model == "counts" else None,
        covariates=covariates,
        training=~hidden if settings.in_turn else None,
        seed=settings.seed,
        totals=transform.factors is not None,
    )
    return _Basis(section, rows, transform, ~hidden, mapper)


def _partners(names: np.ndarray, strengths: np.ndarray, modelled: pd.Index) -> pd.DataFrame:
    best = np.argsort(-np.abs(strengths), axis=1, kind="stable")[:, :MOST_PARTNERS]
    return pd.DataFrame(
        {
            "gene": names.repeat(best.shape[1]),
            "partner": modelled.to_numpy(object)[best.ravel()],
            "strength": np.take_along_axis(strengths, best, axis=1).ravel(),
        }
    )


def _widened(matrix: np.ndarray, more: int, axis: int) -> np.ndarray:
    """With `more` columns or rows of NaN, or of false."""
    widths = [(0, more if each == axis else 0) for each in range(2)]
    return np.pad(matrix, widths, constant_values=False if matrix.dtype == bool else np.nan)


def _padded(matrix: np.ndarray | sparse.spmatrix, more: int) -> sparse.csr_matrix:
    """Sparse, since thousands of mapped genes would make a dense square far larger than the maps."""
    padded = sparse.csr_matrix(matrix, copy=True)
    padded.resize(matrix.shape[0] + more, matrix.shape[0] + more)
    return padded
