"""A batch's pooled links, and each sample's values of those that anyone may want to see."""

import io
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

import bmw_engine
from bmw_explorer.atomic import write_bytes
from bmw_explorer.batch.consensus import PAIR
from bmw_explorer.batch.design import Design
from bmw_explorer.batch.stored import read_local_links

# Pooling reads every result, so a batch keeps the answer for the page. The file can be deleted.
KEPT = "pooled.npz"
POOLED_COLUMNS = [
    *("pooled_in_cell", "pooled_in_cell_low", "pooled_in_cell_high"),
    *("pooled_p_value", "pooled_q_value", "pooled_samples"),
]
# This bounds the memory for the samples' own values, whatever the number of genes.
MOST_FOLLOWED = 50_000


@dataclass(frozen=True, eq=False)
class Pooling:
    """Of m `pairs`, (m, 2), among the `genes`: all that a section tested, or whose mean is beyond noise.

    `pooled`, (6, m), has the `POOLED_COLUMNS`, and `significant` and `like_strays` are (m,). The first k
    pairs are followed: for these `z` and `variance`, (units, k), are as `Study.by_sample` gives them, and
    `compared`, (k,), marks those to test between groups, which were chosen without a look at the groups.
    """

    genes: np.ndarray
    pairs: np.ndarray
    pooled: np.ndarray
    significant: np.ndarray
    like_strays: np.ndarray
    z: np.ndarray
    variance: np.ndarray
    compared: np.ndarray

    @cached_property
    def table(self) -> pd.DataFrame:
        names = self.genes.astype(object)[self.pairs]
        table = pd.DataFrame(dict(zip([*PAIR, *POOLED_COLUMNS], [*names.T, *self.pooled], strict=True)))
        return table.astype({"pooled_samples": int})

    @property
    def followed(self) -> pd.DataFrame:
        return self.table.iloc[: len(self.compared)]

    def write(self, folder: Path, key: str) -> None:
        buffer, arrays = io.BytesIO(), {spec.name: getattr(self, spec.name) for spec in fields(self)}
        np.savez(buffer, key=key, **arrays)
        write_bytes(buffer.getvalue(), folder / KEPT)

    @classmethod
    def read(cls, folder: Path, key: str) -> "Pooling | None":
        """None unless the folder has one that was made from what `key` stands for."""
        unreadable = (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)
        with suppress(*unreadable), (folder / KEPT).open("rb") as file, np.load(file) as kept:
            if kept["key"] == key:
                return cls(*(kept[spec.name] for spec in fields(cls)))
        return None


def pool(
    results: Mapping[str, Path],
    genes: tuple[str, ...],
    design: Design,
    consensus: pd.DataFrame,
    on_section: Callable[[int, int], object],
) -> Pooling:
    """`on_section` hears how many results have been read, of how many."""
    # In this order a pair's genes stand as they do in the consensus.
    names = pd.Index(sorted(genes), dtype=object)

    def sections() -> Iterator["bmw_engine.LocalLinks"]:
        for done, path in enumerate(results.values()):
            on_section(done, len(results))
            yield read_local_links(path, names)

    study = bmw_engine.Study(sections())
    found = study.pooled(design.sample_codes)
    first, second = (names.get_indexer(consensus[end]) for end in PAIR)
    places = first * len(names) - first * (first + 1) // 2 + second - first - 1
    known, retained = (first >= 0) & (second >= 0), np.full(len(found.pairs), -1)
    retained[places[known]] = consensus["sections_retained"][known]
    wanted = found.present | (retained > 0)
    rows = np.flatnonzero(wanted | (retained == 0))
    rows = rows[np.lexsort((-np.abs(found.estimates[0, rows]), ~found.significant[rows], ~wanted[rows]))]
    followed = rows[: min(wanted.sum(), MOST_FOLLOWED)]
    return Pooling(
        names.to_numpy(str),
        found.pairs[rows],
        np.vstack(
            [found.estimates[:, rows], found.p_values[rows], found.q_values[rows], found.samples[rows]]
        ),
        found.significant[rows],
        found.like_strays[rows],
        *study.by_sample(found.pairs[followed], design.unit_codes),
        found.present[followed] | (retained[followed] > 1),
    )
