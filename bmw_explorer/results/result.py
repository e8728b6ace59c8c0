"""A finished fit: a read-only view of the AnnData object described in docs/result-file.md."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np
import pandas as pd

from bmw_engine import BMWError
from bmw_explorer.atomic import atomic_path
from bmw_explorer.names import positions_of
from bmw_explorer.readers.shapes.files import shapes_from_geojson
from bmw_explorer.section import Histology, ReadOptions, Section
from bmw_explorer.settings import Settings
from bmw_explorer.shapes import Shapes

# anndata is imported where it is used, so that the page can start loading before it.
if TYPE_CHECKING:
    from anndata import AnnData

FORMAT_VERSION = 1
METHODS = {"bmw": "BMW", "one_gene": "One-gene fit", "ridge": "Ridge regression", "factor": "Factor model"}


@dataclass(frozen=True, eq=False)
class Result:
    adata: "AnnData"

    @property
    def info(self) -> dict[str, Any]:
        return self.adata.uns["bmw"]

    @property
    def genes(self) -> pd.Index:
        return self.adata.var_names

    @property
    def xy(self) -> np.ndarray:
        return np.asarray(self.adata.obsm["spatial"])

    @property
    def edges(self) -> pd.DataFrame:
        return self.info["edges"]

    @property
    def scores(self) -> pd.DataFrame:
        return self.info["scores"]

    @property
    def borrowed(self) -> pd.DataFrame:
        return self.info["borrowed"]

    @property
    def held_out_genes(self) -> list[str]:
        return [str(gene) for gene in self.info["held_out_genes"]]

    @property
    def has_baselines(self) -> bool:
        """False if nothing was held out, and for a running fit's first answer."""
        return "bmw_one_gene_mean" in self.adata.obsm

    @property
    def notes(self) -> list[str]:
        return [str(note) for note in self.info["notes"]]

    @cached_property
    def settings(self) -> Settings:
        return Settings.from_json(self.info["settings"])

    @cached_property
    def shapes(self) -> Shapes:
        return shapes_from_geojson(self.info["shapes"])

    def position(self, gene: str) -> int:
        return int(positions_of([gene], self.genes, "modelled gene")[0])

    def layer(self, name: str, gene: str) -> np.ndarray:
        """One gene's (n,) map: observed, mean, sd, residual, held_out or predicted."""
        if name == "residual":
            return self.layer("observed", gene) - self.layer("mean", gene)
        matrix = self.adata.X if name == "observed" else self.adata.layers[f"bmw_{name}"]
        return np.asarray(matrix[:, self.position(gene)])

    def prediction(self, method: str, gene: str) -> tuple[np.ndarray, np.ndarray]:
        """Mean and sd, each (n,), of a new measurement of a held-out gene; NaN outside the hold-out."""
        if method != "bmw":
            column = positions_of([gene], pd.Index(self.held_out_genes), "held-out gene")[0]
            mean, sd = (np.asarray(self.adata.obsm[f"bmw_{method}_{part}"]) for part in ("mean", "sd"))
            return mean[:, column], sd[:, column]
        nugget = self.info["scale"] * self.adata.var["bmw_sigma"].iloc[self.position(gene)]
        held_out = self.layer("held_out", gene)
        sd = np.hypot(self.layer("sd", gene), nugget)
        return np.where(held_out, self.layer("mean", gene), np.nan), np.where(held_out, sd, np.nan)

    @cached_property
    def section(self) -> Section:
        """The analysed values as a section, for a result opened without its input. They are transformed."""
        source = self.info["source"]
        image = None
        for library in self.adata.uns.get("spatial", {}).values():
            image = Histology(library["images"]["hires"], library["scalefactors"]["tissue_hires_scalef"])
        return Section(
            name=str(source["name"]),
            cells=self.adata.obs_names,
            genes=self.genes,
            xy=self.xy,
            values=self.adata.X,
            annotations=self.adata.obs,
            units=str(source["units"]),
            simulated=bool(source["simulated"]),
            image=image,
            y_down=bool(source["y_down"]),
            kind=None if self.info["transform"] == "none" else "logged",
            path=Path(source["path"]) if source["path"] else None,
            options=ReadOptions(**json.loads(source["options"])),
        )

    def write(self, path: str | Path) -> None:
        import anndata as ad

        # pandas 3 holds all text in nullable arrays, which anndata writes only on request.
        with atomic_path(path) as scratch, ad.settings.override(allow_write_nullable_strings=True):
            self.adata.write_h5ad(scratch, convert_strings_to_categoricals=False)


def is_result(path: str | Path) -> bool:
    try:
        with h5py.File(path, "r") as file:
            return "uns/bmw/format_version" in file
    except OSError:
        return False


def read_result(path: str | Path) -> Result:
    import anndata as ad

    try:
        adata = ad.read_h5ad(path)
    except (OSError, KeyError, TypeError, ValueError) as error:
        cause = "it does not exist" if not Path(path).exists() else f"it is not a whole .h5ad file ({error})"
        raise BMWError(
            f"Could not open {path}: {cause}. Give a file written by `bmw-explorer fit`."
        ) from error
    if "format_version" not in adata.uns.get("bmw", {}):
        raise BMWError(f"{path} holds no fit. Run `bmw-explorer fit` on it first.")
    version = adata.uns["bmw"]["format_version"]
    if version > FORMAT_VERSION:
        raise BMWError(
            f"{path} has format version {version}, newer than this program's. Upgrade BMW Explorer."
        )
    return Result(adata)
