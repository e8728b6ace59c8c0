"""Clusters with the user's names, as the text that `Settings.named_clusters` holds.

The text has each cell's cluster as well as the names. Clustering on another machine can number the cells
differently, and the names alone would then land on the wrong cells.
"""

import hashlib
import json
import os
import zlib
from base64 import b64decode, b64encode
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import count
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from bmw_engine import BMWError
from bmw_explorer.section import Section

FORMAT_VERSION = 1
_fingerprints: WeakKeyDictionary[Section, str] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class NamedClusters:
    """`codes`, (n,), are positions in `names`, or −1. Clusters that share a name are merged.

    A cluster that the user has not named has an empty name. `blind_to` is as in `Clusters`, and `cells` is
    the `fingerprint` of their section.
    """

    codes: np.ndarray
    names: tuple[str, ...]
    blind_to: str
    cells: str

    @classmethod
    def unnamed(cls, codes: np.ndarray, blind_to: str, section: Section) -> "NamedClusters":
        return cls(codes, ("",) * (int(codes.max()) + 1), blind_to, fingerprint(section))

    @cached_property
    def shown_names(self) -> list[str]:
        return [name or f"Cluster {number}" for number, name in enumerate(self.names, 1)]

    @cached_property
    def labels(self) -> pd.Categorical:
        merged, names = pd.factorize(pd.Index(self.shown_names, dtype=object))
        return pd.Categorical.from_codes(np.append(merged, -1)[self.codes], names)

    def is_named(self, label: str | None) -> bool:
        """False for a cluster's mere number, even if others were merged into it."""
        return label in self.names and not any(
            not own and shown == label for own, shown in zip(self.names, self.shown_names, strict=True)
        )

    def renamed(self, label: str, name: str) -> "NamedClusters":
        """With `name` in place of `label`. Another label's name merges the two, and no name parts them."""
        name = " ".join(name.split())
        pairs = zip(self.names, self.shown_names, strict=True)
        return replace(self, names=tuple(name if shown == label else own for own, shown in pairs))

    def named_after(self, earlier: "NamedClusters") -> "NamedClusters":
        """These clusters, each with the name of the `earlier` one that holds most of its cells.

        The earlier ones may have seen values that are now held out, so they must not decide which cells
        belong together. Of several heirs to one cluster, the largest gets its name and the rest a numbered
        one. Only the user's own merges are repeated.
        """
        both = (self.codes >= 0) & (earlier.codes >= 0)
        shared = np.zeros((len(self.names), len(earlier.names)), int)
        np.add.at(shared, (self.codes[both], earlier.codes[both]), 1)
        labels = np.array(earlier.shown_names, object)
        names, inherited, taken = [""] * len(self.names), set(), set(labels)
        for heir in np.argsort(-shared.max(axis=1), kind="stable"):
            name = labels[source := int(shared[heir].argmax())]
            if name not in earlier.names or 2 * shared[heir, labels == name].sum() <= shared[heir].sum():
                continue
            # Clusters may have been merged under a mere number, which is now another cluster's.
            name = f"Former {name}" if name in self.shown_names else name
            if source in inherited:
                name = next(each for number in count(2) if (each := f"{name} ({number})") not in taken)
            names[heir] = name
            taken.add(name)
            inherited.add(source)
        return replace(self, names=tuple(names))

    def to_text(self) -> str:
        record = {"names": self.names, "blind_to": self.blind_to, "cells": self.cells}
        return json.dumps({"format_version": FORMAT_VERSION, **record, "codes": packed(self.codes)})


@lru_cache(maxsize=4)
def named_clusters_from(text: str) -> NamedClusters:
    try:
        record = json.loads(text)
        if record["format_version"] > FORMAT_VERSION:
            raise BMWError("The named clusters were saved by a newer BMW Explorer. Upgrade to use them.")
        codes, names = unpacked(record["codes"]), tuple(map(str, record["names"]))
        if not -1 <= codes.min() <= codes.max() < len(names):
            raise ValueError("a cluster has no entry among the names")
        return NamedClusters(codes, names, str(record["blind_to"]), str(record["cells"]))
    except BMWError:
        raise
    except (ValueError, KeyError, TypeError, zlib.error) as error:
        raise BMWError(
            "The named clusters cannot be read. Give the clusters.json that was exported with a fit."
        ) from error


def read_named_clusters(path: str | os.PathLike[str]) -> str:
    """The text for `Settings.named_clusters`, from the file that is exported with a fit."""
    try:
        text = Path(path).read_text(encoding="utf-8-sig", errors="replace")
    except OSError as error:
        raise BMWError(f"Could not read the named clusters in {path}: {error.strerror}.") from error
    return named_clusters_from(text).to_text()


def fingerprint(section: Section) -> str:
    """A text that two sections share only if they have the same cells in the same order."""
    if section not in _fingerprints:
        names = "\n".join(section.cells.tolist()).encode(errors="replace")
        _fingerprints[section] = hashlib.sha256(names).hexdigest()[:16]
    return _fingerprints[section]


def packed(codes: np.ndarray) -> str:
    """Little-endian int16, deflated, in base 64."""
    return b64encode(zlib.compress(codes.astype("<i2").tobytes())).decode()


def unpacked(text: str) -> np.ndarray:
    return np.frombuffer(zlib.decompress(b64decode(text)), "<i2")
