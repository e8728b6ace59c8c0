"""Computed clusters in place of true cell types, on simulated counts with real cells' places and sizes.

python -m benchmarks.clusters [SECTION...]    a few minutes
"""

import sys

import anndata as ad
import numpy as np

from benchmarks.measuring import print_header, print_row, real_sections
from benchmarks.planted import COUNT_SECTIONS, Planted, plant
from bmw_explorer import fit
from bmw_explorer.analysis.derived_labels import CLUSTERS

SECTIONS = ("osmFISH", "MERFISH", "seqFISH", "Slide-seq")
LINKS = tuple(np.linspace(0.3, 0.6, 15))


def judged(planted: Planted, *annotations: str) -> tuple[int, int]:
    """How many true and how many false links have a probability above a half."""
    links = planted.judged(fit(planted.adata, adjust_for=annotations))
    true = links.loc[links["probability"] > 0.5, "true"]
    return int(true.sum()), int((~true).sum())


def main() -> None:
    print(f"Of {len(LINKS)} planted links, those found; then the false links.")
    print_header("Section", "Not adjusted", "True types", "Clusters", "Clusters, with no types or links")
    for name in sys.argv[1:] or SECTIONS:
        real = ad.read_h5ad(real_sections() / f"{COUNT_SECTIONS[name]}.h5ad")
        planted = plant(real, types=True, fields=0.25, links=LINKS)
        counts = [judged(planted, *annotations) for annotations in ((), ("cell_type",), (CLUSTERS,))]
        print_row([name, *(f"{found}; {false}" for found, false in counts), judged(plant(real), CLUSTERS)[1]])


if __name__ == "__main__":
    main()
