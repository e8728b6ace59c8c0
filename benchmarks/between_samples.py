"""Links that differ between groups, where none does and where some are planted.

`python -m benchmarks.between_samples`. A real section is cut into twelve that stand for a study's sections.
"Tiles" are pieces of it, which differ in their make-up more than replicates should. "Shares" are its cells
dealt out at random, which differ by chance alone. Each is fitted in two versions, as treated and as control,
and each study draws its groups from the twelve at random.

The counts are real, but for a few pairs of genes whose transcripts are each kept with a chance that varies
from cell to cell. In a treated section both genes of a pair have the same chance, which links them.
"""

import argparse
import tempfile
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse, special

from benchmarks.measuring import print_header, print_row, real_sections
from benchmarks.planted import COUNT_SECTIONS
from bmw_engine import SampleTest, Study
from bmw_explorer.batch.consensus import PAIR
from bmw_explorer.batch.folder import Batch
from bmw_explorer.batch.runner import run_batch
from bmw_explorer.batch.stored import read_local_links
from bmw_explorer.results.encodings import widely_readable
from bmw_explorer.section import ReadOptions
from bmw_explorer.settings import Settings

SECTIONS, GENES, STUDIES = 12, 40, 100
# For each planted pair, the sd of the log-odds of keeping a transcript.
SPREADS = (0.5, 0.5, 1, 1, 2, 2)


def cut(xy: np.ndarray, how: str, random: np.random.Generator) -> list[np.ndarray]:
    if how == "shares":
        return np.array_split(random.permutation(len(xy)), SECTIONS)
    columns = np.array_split(np.argsort(xy[:, 0]), 3)
    return [tile for own in columns for tile in np.array_split(own[np.argsort(xy[own, 1])], SECTIONS // 3)]


def study(real: ad.AnnData, how: str, random: np.random.Generator) -> tuple[ad.AnnData, list[str]]:
    """The sections treated0, control0 and so on, and the genes to model. The planted pairs come first."""
    counts, xy = sparse.csr_array(real.X).toarray().round().astype(int), np.asarray(real.obsm["spatial"])
    genes = random.permutation(np.argsort(-(counts > 0).sum(axis=0), kind="stable")[:GENES])
    thinned, parts = genes[: 2 * len(SPREADS)], []
    for number, cells in enumerate(cut(xy, how, random)):
        for version in ("treated", "control"):
            odds = random.standard_normal((len(cells), len(thinned))) * np.repeat(SPREADS, 2)
            if version == "treated":
                odds[:, 1::2] = odds[:, ::2]
            own, name = counts[cells], f"{version}{number}"
            own[:, thinned] = random.binomial(own[:, thinned], special.expit(odds))
            obs = real.obs.iloc[cells][["cell_type"]].assign(section=name).rename(index=f"{name}-{{}}".format)
            parts.append(ad.AnnData(own.astype(np.float32), obs, real.var[[]], obsm={"spatial": xy[cells]}))
    return ad.concat(parts), list(real.var_names[genes])


def trials(batch: Batch, planted: np.ndarray, size: int, random: np.random.Generator) -> list[str]:
    """The row of the table, for groups of `size` sections. `planted` is (6, 2) positions of genes."""
    names, genes = pd.Index(list(batch.results)), pd.Index(batch.genes)
    study = Study(read_local_links(path, genes) for path in batch.results.values())
    pairs = np.column_stack(np.triu_indices(len(genes), 1))
    (z, variance), true = study.by_sample(pairs), _places(planted, len(genes))
    links = batch.links[batch.links["retained"]]
    retained = _places(np.column_stack([genes.get_indexer(links[end]) for end in PAIR]), len(genes))

    def discoveries(chosen: list[str]) -> tuple[np.ndarray, int]:
        """As a batch of these sections chooses its links, and compares them."""
        rows, samples, differs = (
            names.get_indexer(chosen),
            np.full(len(names), -1),
            np.zeros(len(pairs), bool),
        )
        samples[rows] = np.arange(len(rows))
        recurring = np.bincount(retained[links["section"].isin(chosen)], minlength=len(pairs)) > 1
        tested = study.pooled(samples).present | recurring
        at = np.ix_(rows, tested)
        differs[tested] = SampleTest.of(z[at], variance[at], np.repeat([0, 1], size)).differs
        return differs, tested.sum()

    tested, alarms, found, false = [], [], [], []
    for _ in range(STUDIES):
        drawn = random.permutation(SECTIONS)[: 2 * size]
        controls = [f"control{number}" for number in drawn]
        differs, count = discoveries(controls)
        tested.append(count)
        alarms.append(differs.any())
        differs = discoveries([*(f"treated{number}" for number in drawn[:size]), *controls[size:]])[0]
        found.append(differs[true])
        false.append((differs.sum() - found[-1].sum()) / max(differs.sum(), 1))
    treated, values = names.str.startswith("treated"), np.tanh(z[:, true])
    gaps = np.nanmean(values[treated], axis=0) - np.nanmean(values[~treated], axis=0)
    by_spread = pd.DataFrame({"found": np.mean(found, axis=0), "gap": gaps}).groupby(list(SPREADS)).mean()
    figures = [f"{np.mean(tested):.0f}", f"{np.mean(alarms):.1%}", f"{np.mean(false):.1%}"]
    return figures + [f"{row.found:.0%} ({row.gap:.2f})" for row in by_spread.itertuples()]


def _places(pairs: np.ndarray, genes: int) -> np.ndarray:
    """In the order of `numpy.triu_indices`."""
    places = np.zeros((genes, genes), int)
    places[np.triu_indices(genes, 1)] = np.arange(genes * (genes - 1) // 2)
    return places[pairs.min(axis=1), pairs.max(axis=1)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=["seqFISH"])
    parser.add_argument("--keep", type=Path, metavar="DIR", help="Keep the fits there, and use them again.")
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    print(f"{STUDIES} studies a row. Of planted links, the share found (and their mean difference).")
    print_header(
        *("Sections", "Cells in each", "Groups", "Links tested", "Any discovery, with none planted"),
        *("False discovery rate, with six planted", "Weak", "Middling", "Strong"),
    )
    with tempfile.TemporaryDirectory() as scratch:
        for name, how in ((name, how) for name in given.sections for how in ("shares", "tiles")):
            random, folder = np.random.default_rng(0), (given.keep or Path(scratch)) / f"{name}-{how}"
            atlas, genes = study(ad.read_h5ad(real_sections() / f"{COUNT_SECTIONS[name]}.h5ad"), how, random)
            widely_readable(atlas).write_h5ad(path := Path(scratch, "study.h5ad"))
            settings = Settings(genes=tuple(genes), adjust_for=("cell_type",))
            options = ReadOptions(section_column="section")
            batch = run_batch([path], folder, options, (), settings, workers=given.workers)
            if batch.failures:
                raise SystemExit(f"Some sections failed: {batch.failures}")
            planted = pd.Index(batch.genes).get_indexer(genes[: 2 * len(SPREADS)]).reshape(-1, 2)
            for size in (3, 6):
                row = [f"{name} {how}", f"{len(atlas) // (2 * SECTIONS):,}", f"{size} and {size}"]
                print_row([*row, *trials(batch, planted, size, random)])


if __name__ == "__main__":
    main()
