"""Computed clusters in place of true cell types: `python -m benchmarks.clusters [SECTION ...]`.

The truths are simulated, as in `benchmarks.counts`, on real cells' positions, labels and sizes.
"""

import sys

from benchmarks.counts import FIELDS, LINKS, SEED, found, real
from benchmarks.measuring import print_header, print_row
from benchmarks.planted import plant
from bmw_explorer.analysis.derived_labels import CLUSTERS

SECTIONS = ("osmFISH", "MERFISH", "seqFISH", "Slide-seq")


def main() -> None:
    print(f"Of {len(LINKS)} planted links, those found; then the false links.")
    print_header("Section", "Not adjusted", "True types", "Clusters", "Clusters, with no types or links")
    for name in sys.argv[1:] or SECTIONS:
        truth = plant(real(name), types=True, fields=FIELDS, links=LINKS, seed=SEED)
        verdicts = [found(truth, adjust_for=given)["true"] for given in ([], ["cell_type"], [CLUSTERS])]
        by_chance = found(plant(real(name), seed=SEED), adjust_for=[CLUSTERS])
        print_row([name, *(f"{true.sum()}; {(~true).sum()}" for true in verdicts), len(by_chance)])


if __name__ == "__main__":
    main()
