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
from bmw_explorer.results.encodings import widely_readable
from bmw_explorer.section import ColumnRoles, Histology, ReadOptions, Section
from bmw_explorer.settings import Settings
from bmw_explorer.shapes import Shapes

# anndata is imported where it is used, so that the page can start loading before it.
if TYPE_CHECKING:
    from anndata import AnnData

FORMAT_VERSION = 1
METHODS = {"bmw": "BMW", "one_gene": "One-gene fit", "ridge": "Ridge regression", "factor": "Factor model"}
# A link's two measures. Each has a 90% interval in the columns that end in _low and _high.
MEASURES = {"in_cell": "In a cell", "across_cells": "Across cells"}
# What a link's `verdict` can be, the most trusted first.
VERDICTS = FIRM, TENTATIVE, ARTEFACT, NO_LINK = ("firm", "tentative", "likely artefact", "no link")


@dataclass(frozen=True, eq=False)
class Result:
    adata: "AnnData"

    @property
    def info(self) -> dict[str, Any]:
        return self.adata.uns["bmw"]

    @property
    def genes(self) -> pd.Index:
        """Every gene that has maps: the modelled ones, and after them the mapped ones."""
        return self.adata.var_names

    @cached_property
    def modelled_genes(self) -> pd.Index:
        return self.genes[~self._flag("bmw_mapped")]

    @cached_property
    def mapped_genes(self) -> pd.Index:
        """Genes whose maps come from the modelled ones. They have no parameters, links or module."""
        return self.genes[self._flag("bmw_mapped")]

    @cached_property
    def too_sparse_genes(self) -> pd.Index:
        """Mapped genes that were seen too seldom for their maps to mean much."""
        return self.genes[self._flag("bmw_too_sparse")]

    def _flag(self, column: str) -> np.ndarray:
        if column not in self.adata.var:
            return np.zeros(len(self.genes), bool)
        return self.adata.var[column].to_numpy(bool)

    @cached_property
    def gene_ids(self) -> pd.Index | None:
        """An identifier for each of `genes`, if the section had them beside its symbols."""
        if "gene_id" not in self.adata.var:
            return None
        return pd.Index(self.adata.var["gene_id"].to_numpy(object), dtype=object)

    @cached_property
    def id_of(self) -> dict[str, str]:
        """The identifier of each gene that has one."""
        pairs = () if self.gene_ids is None else zip(self.genes, self.gene_ids, strict=True)
        return {gene: str(identifier) for gene, identifier in pairs if pd.notna(identifier)}

    @property
    def model(self) -> str:
        """The model that was used, which is never `auto`."""
        return str(self.info.get("model") or self.settings.model)

    @property
    def adjusted_for(self) -> list[str]:
        return [str(name) for name in self.info.get("adjusted_for", ())]

    @property
    def cell_types(self) -> str:
        """The name of what was given as the cell types, or ""."""
        return str(self.info.get("cell_types", ""))

    @property
    def strays_removed(self) -> bool:
        return bool(self.info.get("strays_removed", False))

    @property
    def level(self) -> np.ndarray:
        """(n, p) the maps to show: free of depth under the counts model, and otherwise the posterior mean."""
        return np.asarray(self.adata.layers["bmw_level" if "bmw_level" in self.adata.layers else "bmw_mean"])

    @property
    def level_sd(self) -> np.ndarray:
        return np.asarray(self.adata.layers["bmw_level_sd" if "bmw_level" in self.adata.layers else "bmw_sd"])

    @cached_property
    def xy(self) -> np.ndarray:
        """(n, 2): a section with depth is seen from above."""
        return np.ascontiguousarray(np.asarray(self.adata.obsm["spatial"])[:, :2])

    @property
    def z(self) -> np.ndarray | None:
        points = np.asarray(self.adata.obsm["spatial"])
        return points[:, 2] if points.shape[1] > 2 else None

    @property
    def edges(self) -> pd.DataFrame:
        return self.info["edges"]

    @property
    def links_from_edges(self) -> bool:
        """True for a file without a table of links, whose `links` stand on the edges' strengths."""
        return "links" not in self.info

    @cached_property
    def links(self) -> pd.DataFrame:
        """One row for each unordered candidate pair, in the order of `edges`.

        With `links_from_edges`, `in_cell` is the edge's strength, which depends on the order of the genes,
        and `across_cells` is NaN.
        """
        table = edges_as_links(self.edges) if self.links_from_edges else self.info["links"]
        return table.reset_index(drop=True)

    @cached_property
    def link_ends(self) -> np.ndarray:
        """(m, 2) the positions in `genes` of each link's `gene_a` and `gene_b`."""
        return np.column_stack([self.genes.get_indexer(self.links[end]) for end in ("gene_a", "gene_b")])

    def partners(self, gene: str) -> pd.DataFrame:
        """A mapped gene's closest modelled genes, closest first: `partner` and `strength`."""
        table = self.info.get("partners", pd.DataFrame({"gene": [], "partner": [], "strength": []}))
        own = table.loc[table["gene"] == gene, ["partner", "strength"]]
        return own.sort_values("strength", key=np.abs, ascending=False).reset_index(drop=True)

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
        return int(positions_of([gene], self.genes, "modelled gene", self.gene_ids, self._headings)[0])

    @cached_property
    def _headings(self) -> dict[str, str]:
        """The gene behind each heading of the input's table that is more than its name."""
        headings = json.loads(self.info["source"].get("headings", "{}"))
        return {column: gene for column, gene in headings.items() if gene in self.genes}

    def layer(self, name: str, gene: str) -> np.ndarray:
        """One gene's (n,) map: observed, residual, level, level_sd, or any layer by its name without bmw_."""
        if name in ("level", "level_sd"):
            return getattr(self, name)[:, self.position(gene)]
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
            z=self.z,
            gene_ids=self.gene_ids,
            values=self.adata.X,
            annotations=self.adata.obs,
            units=str(source["units"]),
            simulated=bool(source["simulated"]),
            image=image,
            y_down=bool(source["y_down"]),
            roles=ColumnRoles({gene: column for column, gene in self._headings.items()}),
            kind=None if self.info["transform"] == "none" else "logged",
            path=Path(source["path"]) if source["path"] else None,
            options=ReadOptions(**json.loads(source["options"])),
        )

    def write(self, path: str | Path) -> None:
        with atomic_path(path) as scratch:
            widely_readable(self.adata).write_h5ad(scratch, convert_strings_to_categoricals=False)


def edges_as_links(edges: pd.DataFrame) -> pd.DataFrame:
    """A table of links for a file that has none: `in_cell` is the edge's strength, and `across_cells` NaN."""
    ends = ("", "_low", "_high")
    return pd.DataFrame(
        {
            "gene_a": edges["parent"],
            "gene_b": edges["child"],
            "probability": edges["probability"],
            **{f"in_cell{end}": edges[f"strength{end}"] for end in ends},
            **{f"across_cells{end}": np.nan for end in ends},
            "runs_disagree": edges["runs_disagree"],
        }
    )


def clear_of_zero(links: pd.DataFrame, measure: str) -> np.ndarray:
    """(m,) true where the measure's 90% interval leaves zero out."""
    return links[f"{measure}_low"].to_numpy(float) * links[f"{measure}_high"].to_numpy(float) > 0


def believed(links: pd.DataFrame) -> np.ndarray:
    """(m,) true for a probability of at least a half or, without one, for an interval clear of zero."""
    probability = links["probability"].to_numpy(float)
    clear = clear_of_zero(links, "in_cell") | clear_of_zero(links, "across_cells")
    return np.where(np.isnan(probability), clear, probability >= 0.5)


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
