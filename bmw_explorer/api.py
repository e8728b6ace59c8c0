"""The Python API."""

import json
import os
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import anndata as ad
import pandas as pd

from bmw_engine import BMWError
from bmw_explorer.analysis.fitting import fit_section
from bmw_explorer.analysis.named_clusters import read_named_clusters
from bmw_explorer.names import positions_of
from bmw_explorer.readers.edge_lists import read_edges
from bmw_explorer.readers.named_columns import section_for_fit
from bmw_explorer.readers.shapes.files import read_shapes, shapes_from_geojson
from bmw_explorer.results.encodings import widely_readable
from bmw_explorer.section import ReadOptions
from bmw_explorer.settings import Settings

FilePath = str | os.PathLike[str]


def fit(
    data: ad.AnnData | FilePath, *, shapes: FilePath | Mapping[str, Any] | None = None, **options: Any
) -> ad.AnnData:
    """Fit a BMW process, as `bmw-explorer fit` does, and return the result. `data` is not changed.

    `data` is an AnnData object, or a path to anything that the command opens. `shapes` is a file or a GeoJSON
    dictionary. The options are the command's flags, with underscores: `genes`, `hold_out`, `in_turn`,
    `model`, `layer` and so on. Lists are sequences of names, `edge_probabilities=False` skips the sampler,
    and `edges` is a file, a table with columns `parent` and `child`, or a sequence of such pairs.

    Raises `BMWError` on bad input.
    """
    reading, fitting = ({spec.name for spec in fields(kind)} for kind in (ReadOptions, Settings))
    known = pd.Index(sorted(reading | fitting))
    options = dict(zip(known[positions_of(list(options), known, "option")], options.values(), strict=True))
    edges = options.get("edges")
    if isinstance(edges, str | os.PathLike):
        options["edges"] = read_edges(os.fspath(edges), options.get("encoding"))
    elif isinstance(edges, pd.DataFrame):
        if not {"parent", "child"} <= set(edges.columns):
            raise BMWError(
                f"The table of edges has columns {list(edges.columns)}. It needs 'parent' and 'child'."
            )
        options["edges"] = tuple(zip(edges["parent"], edges["child"], strict=True))
    if options.get("named_clusters") is not None:
        options["named_clusters"] = read_named_clusters(options["named_clusters"])
    settings = Settings(**{name: value for name, value in options.items() if name in fitting})
    read_options = ReadOptions(**{name: value for name, value in options.items() if name in reading})
    if isinstance(shapes, Mapping):
        drawn = shapes_from_geojson(json.dumps(shapes))
    else:
        drawn = () if shapes is None else read_shapes(os.fspath(shapes))
    section = section_for_fit(data, read_options, settings)
    return widely_readable(fit_section(section, drawn, settings).adata)
