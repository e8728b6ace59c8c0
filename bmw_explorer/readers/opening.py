"""The one way in."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bmw_engine.errors import BMWError
from bmw_explorer.section import ReadOptions, Section

_DEFAULTS = ReadOptions()


def read_section(path: str | Path, options: ReadOptions = _DEFAULTS) -> Section:
    import anndata as ad

    path = Path(path)
    try:
        adata = ad.read_h5ad(path)
    except OSError as error:
        raise BMWError(f"Could not open {path}: {error}. Give an .h5ad file.") from error
    return replace(section_from_anndata(adata, options, name=path.stem), path=path.resolve())


def section_from_anndata(adata: Any, options: ReadOptions = _DEFAULTS, name: str = "section") -> Section:
    if "spatial" not in adata.obsm:
        raise BMWError(f"{name} has no coordinates. Put them in obsm['spatial'].")
    values = adata.X if options.layer in (None, "X") else adata.layers[options.layer]
    transformed = adata.uns.get("bmw", {}).get("transform", "none") != "none"
    return Section(
        name=name,
        cells=pd.Index(adata.obs_names, dtype=object),
        genes=pd.Index(adata.var_names, dtype=object),
        xy=np.asarray(adata.obsm["spatial"], dtype=np.float64)[:, :2],
        values=sparse.csr_array(values) if sparse.issparse(values) else np.asarray(values),
        annotations=adata.obs.copy(),
        units=str(adata.uns.get("spatial_units", "")),
        simulated=bool(adata.uns.get("simulated", False)),
        options=options,
        kind=options.kind or ("logged" if transformed else None),
        suggested_hold_out=tuple(str(gene) for gene in adata.uns.get("suggested_hold_out", ())),
    )
