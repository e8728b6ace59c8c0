"""Links in groups, and spill, on simulated counts with real cells' positions, labels and sizes.

python -m benchmarks.links [sides] [spill] [real]
"""

import sys
import time

import anndata as ad
import numpy as np

from benchmarks.link_truths import plant_one_sided, spilled
from benchmarks.measuring import print_header, print_row, real_sections
from benchmarks.planted import COUNT_SECTIONS, Planted, plant
from bmw_explorer import fit
from bmw_explorer.analysis.echoes import looks_like_dilution
from bmw_explorer.analysis.group_links import links_in_groups
from bmw_explorer.analysis.groups import Groups
from bmw_explorer.analysis.link_summaries import with_link_summaries
from bmw_explorer.analysis.local_links import link_map
from bmw_explorer.results.encodings import rebuilt
from bmw_explorer.results.result import Result, believed, clear_of_zero

SECTIONS = ("osmFISH", "MERFISH", "seqFISH", "Slide-seq", "Visium", "STARmap")
SDS, SEEDS = (0.3, 0.4, 0.5, 0.6), range(20, 25)
TISSUE = {"genes": 40, "types": True, "fields": 0.25}
SPILL = 0.1


def real(name: str) -> ad.AnnData:
    return ad.read_h5ad(real_sections() / f"{COUNT_SECTIONS[name]}.h5ad")


def among(result: Result, truth: list[frozenset[str]]) -> np.ndarray:
    pairs = zip(result.links["gene_a"], result.links["gene_b"], strict=True)
    return np.array([frozenset(pair) in truth for pair in pairs], bool)


def given_types(planted: Planted, **options: object) -> Result:
    typed = planted.adata.obs["cell_type"].nunique() > 1
    return Result(fit(planted.adata, adjust_for=["cell_type"] if typed else [], **options))


def differing(result: Result, name: str) -> np.ndarray:
    return links_in_groups(result, Groups.of(name, result.adata.obs[name])).test.differs


def sides() -> None:
    print_header(
        *("Section", "One-sided links said to differ", "Others said to differ", "False discovery rate"),
        *("Nothing one-sided: runs with a difference", "Unlinked pairs said to differ by type"),
    )
    for name in SECTIONS:
        section, found, false, quiet, unlinked = real(name), [], [], [], []
        for seed in SEEDS:
            planted = plant_one_sided(section, SDS, SDS, seed=seed, **TISSUE)
            result = given_types(planted, edge_probabilities=False)
            differs, one_sided = differing(result, "side"), among(result, planted.in_cell[: len(SDS)])
            found.append((differs & one_sided).sum())
            false.append((differs & ~one_sided).sum())
            planted = plant_one_sided(section, (), SDS, seed=seed, **TISSUE)
            result = given_types(planted, edge_probabilities=False)
            quiet.append(differing(result, "side").any())
            if "cell_type" in section.obs:
                unlinked += list(differing(result, "cell_type")[~among(result, planted.in_cell)])
        rate = np.mean(false / np.maximum(np.add(found, false), 1))
        counts = f"{sum(found)} of {len(SDS) * len(SEEDS)}", sum(false), f"{rate:.1%}"
        by_type = f"{sum(unlinked)} of {len(unlinked):,}" if unlinked else "no types"
        print_row([name, *counts, f"{sum(quiet)} of {len(SEEDS)}", by_type])


def spill() -> None:
    print_header(
        *("Section", "Given", "Spill", "False links", "Planted in a cell: mean across_cells"),
        *("False across cells", "Marked spill", "Marked echo", "Their largest"),
        *("Planted across cells, found", "Marked", "Their smallest"),
    )
    for name in SECTIONS[:3]:
        planted = plant(real(name), links=SDS, across=SDS, seed=SEEDS[0], **TISSUE)
        for given, share in ((["cell_type"], 0), (["cell_type"], SPILL), ([], 0), ([], SPILL)):
            result = Result(fit(spilled(planted, share).adata, adjust_for=given))
            print_row([name, "types" if given else "nothing", f"{share:.0%}", *_after_spill(planted, result)])


def _after_spill(planted: Planted, result: Result) -> list[object]:
    links, within, across = result.links, among(result, planted.in_cell), among(result, planted.across)
    size, shown = links["across_cells"].abs(), believed(links) & clear_of_zero(links, "across_cells")
    false, true = shown & ~across, shown & across
    like_spill, echo = links["like_spill"].to_numpy(), looks_like_dilution(links)
    return [
        (believed(links) & ~within & ~across).sum(),
        f"{links['across_cells'][within].mean():.3f}",
        *(false.sum(), like_spill[false].sum(), echo[false].sum()),
        f"{size[false].to_numpy().max(initial=0):.3f}",
        *(f"{true.sum()} of {len(planted.across)}", (like_spill | echo)[true].sum()),
        f"{size[true].min():.3f}",
    ]


def real_tissue() -> None:
    """The share of a fit that follows from its links, and the groups' test on labels that mean nothing."""
    started = time.process_time()
    result = Result(
        fit(real("seqFISH"), adjust_for=["cell_type"], compare_by="cell_type", edge_probabilities=False)
    )
    whole, labels = time.process_time() - started, result.adata.obs["cell_type"]
    info = {key: value for key, value in result.info.items() if key != "links_by_group"}
    steps = {
        "Modules and the spill flag": lambda: with_link_summaries(result),
        "Those, and every link in each cell type": lambda: with_link_summaries(
            Result(rebuilt(result.adata, uns={"bmw": info}))
        ),
        "One link's map": lambda: link_map(result, result.link_ends[0]),
    }
    print(f"\nseqFISH given its types: {len(result.genes)} genes and {len(result.links):,} candidates.")
    print_header("Step", "Processor time", "Share of the fit without probabilities")
    for name, step in steps.items():
        started = time.process_time()
        step()
        seconds = time.process_time() - started
        print_row([name, f"{seconds:.2f} s", f"{seconds / whole:.1%}"])
    shuffled = (Groups.of("shuffled", labels.sample(frac=1, random_state=seed)) for seed in range(10, 20))
    false = sum(links_in_groups(result, groups).test.differs.any() for groups in shuffled)
    count = differing(result, "cell_type").sum()
    print(f"\n{count} links differ by type; with shuffled types, any does in {false} runs of 10.")


if __name__ == "__main__":
    parts = {"sides": sides, "spill": spill, "real": real_tissue}
    for part in sys.argv[1:] or parts:
        parts[part]()
