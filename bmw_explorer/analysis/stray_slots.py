"""The slots of a result that tell of cell types, strays and the background."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bmw_explorer.analysis.background import above_background, background_of
from bmw_explorer.analysis.preparation import Prepared
from bmw_explorer.names import listed

if TYPE_CHECKING:
    from bmw_engine import Fitted


@dataclass(frozen=True, eq=False)
class StraySlots:
    """Entries for the AnnData's mappings, for `uns["bmw"]` (`info`), for its `links` and for its `notes`."""

    info: dict[str, Any]
    obs: dict[str, Any] = field(default_factory=dict)
    var: dict[str, Any] = field(default_factory=dict)
    varm: dict[str, Any] = field(default_factory=dict)
    layers: dict[str, np.ndarray] = field(default_factory=dict)
    links: dict[str, np.ndarray] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def stray_slots(prepared: Prepared, fitted: "Fitted") -> StraySlots:
    given, strays, counted = prepared.given, fitted.strays, prepared.model_name == "counts"
    slots = StraySlots({"cell_types": given.cell_types, "strays_removed": strays is not None})
    if strays is not None:
        nodes, names = strays.nodes, prepared.names.to_numpy(object)
        slots.obs.update(
            {
                f"bmw_{name}": column.array if name.endswith("type") else column.to_numpy()
                for name, column in nodes.items()
            }
        )
        slots.layers.update(bmw_own=strays.own, bmw_counts=prepared.values)
        slots.varm["bmw_profiles"] = strays.profiles.set_axis(prepared.names.rename(None)).rename(
            columns=storable
        )
        slots.info["strays"] = strays.leaks
        if not fitted.diagnostics["provisional"]:
            removed = strays.removed_links()
            ends = np.sort(names[removed[["first", "second"]].to_numpy()], axis=1)
            pairs = pd.DataFrame({"gene_a": ends[:, 0], "gene_b": ends[:, 1]})
            slots.info["removed_links"] = pairs.join(removed.drop(columns=["first", "second"]))
        slots.notes.append(_what_was_corrected(nodes, slots.layers["bmw_own"], prepared.values))
    elif given.labels is not None:
        slots.obs["bmw_type"] = given.labels.array
    if counted and given.likely_labels is not None and given.likely_labels.notna().any():
        foreign = fitted.foreign(given.likely_labels if strays is None else None)
        slots.links.update({name: column.to_numpy() for name, column in foreign.items()})
    if counted and (background := background_of(prepared.section, prepared.cells.in_region)) is not None:
        slots.info["background"] = background
        slots.var["bmw_above_background"] = above = above_background(prepared.values, background)
        if not above.all():
            slots.notes.append(
                f"{(~above).sum():,} of the genes are no higher than the {background['kind']}: "
                f"{listed(prepared.names[~above])}."
            )
    return slots


def storable(name: object) -> str:
    """HDF5 reads a slash as a folder and AnnData keeps `_index` for itself, so such names are changed."""
    text = str(name).replace("/", "∕")
    return f"{text}_" if text in ("", ".", "_index") else text


def _what_was_corrected(nodes: pd.DataFrame, own: np.ndarray, counts: np.ndarray) -> str:
    share = 1 - np.nansum(own, dtype=float) / np.nansum(counts, dtype=float)
    labelled = nodes["given_type"].notna()
    doubted = (labelled & (nodes["type"] != nodes["given_type"])).sum()
    note = (
        f"Links were sought in each cell's own counts: an estimated {share:.0%} of the transcripts strayed "
        f"in from cells of other types, and the labels of {doubted:,} of {labelled.sum():,} cells were "
        "doubted."
    )
    return note + ("" if labelled.all() else f" {(~labelled).sum():,} cells without one got the likeliest.")
