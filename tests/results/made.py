"""Results made without a fit, from values whose links are known. They ignore space, as their values do."""

import itertools

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import cKDTree

from bmw_explorer.analysis.groups import Groups
from bmw_explorer.readers.shapes.files import shapes_to_geojson
from bmw_explorer.results.result import Result
from bmw_explorer.settings import Settings


def square(cells, seed=0):
    return np.random.default_rng(seed).random((cells, 2))


def laplacian_of(xy, neighbours=12, apart=None):
    """No cells are joined that differ in `apart`."""
    near = cKDTree(xy).query(xy, range(2, neighbours + 2))[1]
    first, second = np.repeat(np.arange(len(xy)), neighbours), near.ravel()
    kept = np.ones(len(first), bool) if apart is None else apart[first] == apart[second]
    joined = sparse.csr_array((kept.astype(float), (first, second)), shape=(len(xy),) * 2)
    joined = joined.maximum(joined.T)
    scale = sparse.diags_array(joined.sum(axis=1).clip(1) ** -0.5)
    laplacian = sparse.csr_matrix(sparse.eye_array(len(xy)) - scale @ joined @ scale)
    laplacian.eliminate_zeros()
    return laplacian


def made_result(values, xy, obs=None, shapes=(), apart=None, **settings):
    """Every pair of the genes g0, g1, … is a candidate, and is probable if its partial correlation shows."""
    values, (cells, count) = values.astype(np.float32), values.shape
    genes, unseen = np.array([f"g{gene}" for gene in range(count)], object), np.isnan(values)
    centred = np.nan_to_num(values - np.nanmean(values, axis=0))
    precision = np.linalg.inv(np.cov(centred.T))
    first, second = np.array(list(itertools.combinations(range(count), 2))).T
    partial = -precision[first, second] / np.sqrt(precision[first, first] * precision[second, second])
    reach = 1.645 / np.sqrt(cells)
    links = pd.DataFrame({"gene_a": genes[first], "gene_b": genes[second]}).assign(
        probability=(np.abs(partial) > 2.5 * reach).astype(float),
        **{f"in_cell{end}": partial + shift for end, shift in (("", 0), ("_low", -reach), ("_high", reach))},
        **{f"across_cells{end}": shift for end, shift in (("", 0.0), ("_low", -reach), ("_high", reach))},
        runs_disagree=False,
    )
    info = {
        "links": links,
        "edges": pd.DataFrame({"parent": genes[first], "child": genes[second]}),
        "settings": Settings(**settings).to_json(),
        "shapes": shapes_to_geojson(shapes),
        "notes": np.array([], object),
    }
    layers = {
        "bmw_surprise": np.where(unseen, np.nan, centred @ precision).astype(np.float32),
        "bmw_mean": np.nan_to_num(values),
        "bmw_predicted": unseen,
        "bmw_held_out": np.zeros(values.shape, bool),
    }
    adata = ad.AnnData(
        values,
        pd.DataFrame(obs or {}, index=[f"c{cell}" for cell in range(cells)]),
        pd.DataFrame(index=genes),
        {"bmw": info},
        obsm={"spatial": xy},
        layers=layers,
        obsp={"bmw_laplacian": laplacian_of(xy, apart=apart)},
        varp={"bmw_precision": precision.astype(np.float32)},
    )
    return Result(adata)


CELLS = 3000
XY = square(CELLS)
LEFT = XY[:, 0] < 0.5
SIDES = Groups.of("side", pd.Series(np.where(LEFT, "left", "right")))


def noise(genes, seed=0, cells=CELLS):
    return np.random.default_rng(seed).standard_normal((cells, genes))


def one_sided():
    """g0 to g3 share a factor on the left alone, and g4 and g5 share one everywhere."""
    values, factors = noise(8), noise(2, 1)
    values[:, :4] += 1.5 * factors[:, :1] * LEFT[:, None]
    values[:, 4:6] += 0.7 * factors[:, 1:]
    return values
