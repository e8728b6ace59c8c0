"""Small inputs in the layouts that people bring."""

import json
import shlex

import anndata as ad
import h5py
import numpy as np
import pandas as pd
from PIL import Image
from scipy import sparse

from bmw_explorer.readers import read_section
from bmw_explorer.section import ReadOptions

GENES = ["Gad1", "Mbp", "Aqp4", "Max"]


def counts(cells, genes=4, seed=0):
    return np.random.default_rng(seed).poisson(3, (cells, genes)).astype(np.float32)


def positions(cells, seed=1):
    return np.random.default_rng(seed).uniform(0, 1000, (cells, 2)).round(2)


def tissue(cells=60, *, spatial=True, **obs):
    adata = ad.AnnData(
        counts(cells),
        obs=pd.DataFrame(obs, index=[f"c{number}" for number in range(cells)]),
        var=pd.DataFrame(index=GENES),
    )
    if spatial:
        adata.obsm["spatial"] = positions(cells)
    return adata


def saved(adata, path):
    with ad.settings.override(allow_write_nullable_strings=True):
        adata.write_zarr(path) if path.suffix == ".zarr" else adata.write_h5ad(path)
    return path


def read(path, **options):
    return read_section(path, ReadOptions(**options))


def dense(section):
    return section.columns(list(section.genes))


def notes(section):
    return "\n".join(section.notes)


def guess(section, option):
    return next(found for found in section.guesses if found.option == option)


def tenx_h5(path, values, barcodes, names=GENES, types=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    matrix = sparse.csr_array(values.astype(np.int32))
    with h5py.File(path, "w") as file:
        for part in ("data", "indices", "indptr"):
            file[f"matrix/{part}"] = getattr(matrix, part)
        file["matrix/shape"] = matrix.shape[::-1]
        file["matrix/barcodes"] = np.array(barcodes, dtype="S")
        file["matrix/features/name"] = np.array(names, dtype="S")
        file["matrix/features/id"] = np.array(
            [f"ENSG{number:011}" for number in range(len(names))], dtype="S"
        )
        file["matrix/features/feature_type"] = np.array(types or ["Gene Expression"] * len(names), dtype="S")


def visium(folder, name="tissue_positions.csv", *, header=True, prefix="", seed=0):
    """Ten spots, the last two off the tissue. Their positions are listed backwards."""
    barcodes, xy = [f"AAC{number}-1" for number in range(10)], positions(10).round()
    tenx_h5(folder / f"{prefix}filtered_feature_bc_matrix.h5", counts(10, seed=seed), barcodes)
    table = pd.DataFrame(
        {
            "barcode": barcodes,
            "in_tissue": [1] * 8 + [0] * 2,
            "array_row": range(10),
            "array_col": range(10, 0, -1),
            "pxl_row_in_fullres": xy[:, 1],
            "pxl_col_in_fullres": xy[:, 0] + seed,
        }
    )[::-1]
    spatial = folder if prefix else folder / "spatial"
    spatial.mkdir(exist_ok=True)
    path = spatial / (prefix + name)
    table.to_parquet(path) if path.suffix == ".parquet" else table.to_csv(path, index=False, header=header)
    (spatial / f"{prefix}scalefactors_json.json").write_text(json.dumps({"tissue_hires_scalef": 0.05}))
    Image.new("RGB", (50, 60), (200, 100, seed)).save(spatial / f"{prefix}tissue_hires_image.png")
    return folder


SQUARE = np.array([(-6.0, -4), (6, -4), (6, 4), (-6, 4)])


def xenium(folder, cells=20):
    """The outlines are rectangles, listed backwards, and the first cell has none."""
    ids, xy = [f"aaa{number}-1" for number in range(cells)], positions(cells)
    tenx_h5(folder / "cell_feature_matrix.h5", counts(cells), ids)
    table = pd.DataFrame({"cell_id": ids, "x_centroid": xy[:, 0], "y_centroid": xy[:, 1]})
    table.to_parquet(folder / "cells.parquet")
    vertices = (xy[:0:-1, None] + SQUARE).reshape(-1, 2)
    outlines = pd.DataFrame(vertices, np.repeat(ids[:0:-1], 4), ["vertex_x", "vertex_y"])
    outlines.rename_axis("cell_id").to_csv(folder / "cell_boundaries.csv.gz")
    return folder


def merscope(folder, ids, *, id_heading="EntityID", **extra):
    """The metadata list the cells backwards."""
    folder.mkdir(exist_ok=True)
    xy = positions(len(ids))
    table = pd.DataFrame(counts(len(ids)).astype(int), pd.Index(ids, name="cell"), GENES).assign(
        **{"Blank-1": 7}
    )
    table.to_csv(folder / "run_cell_by_gene_S1.csv")
    columns = {"fov": 1, **extra, "center_x": xy[:, 0], "center_y": xy[:, 1], "min_x": xy[:, 1], "min_y": 0}
    pd.DataFrame(columns, pd.Index(ids, name=id_heading))[::-1].to_csv(folder / "run_cell_metadata_S1.csv")
    return folder


def panel(cells=120, genes=("Gad1", "Mbp", "Aqp4", "Max", "Col1a1", "H2-K1", "mt-Co1", "Pca3"), seed=0):
    """Counts from cells of different sizes, indexed c0, c1 and so on."""
    random = np.random.default_rng(seed)
    rates = random.lognormal(0, 0.4, (cells, 1)) * random.uniform(0.5, 2.5, len(genes))
    return pd.DataFrame(random.poisson(rates), [f"c{number}" for number in range(cells)], list(genes))


def places(index):
    return pd.DataFrame(positions(len(index)), index, ["x", "y"])


def csv(frame, path, **how):
    path.parent.mkdir(parents=True, exist_ok=True)
    frame.to_csv(path, **how)
    return path


def advised(message, flag):
    """The option that a message says to give, as a shell would split it."""
    value = shlex.shlex(message.split(f"{flag} ")[1], posix=True)
    value.whitespace_split, value.commenters = True, ""
    return {flag[2:].replace("-", "_"): value.get_token().rstrip(".,")}


def assert_is(section, table, xy=None):
    assert list(section.genes) == list(table.columns)
    np.testing.assert_allclose(dense(section), table, rtol=1e-6)
    np.testing.assert_allclose(section.xy, positions(len(table)) if xy is None else xy)
