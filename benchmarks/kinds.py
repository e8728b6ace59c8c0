"""How often fractions are rightly called counts, or rightly not: `python -m benchmarks.kinds`.

Each count section of BMW_TEST_DATA is made fractional in each of the tests' ways. It takes about 20 s.
"""

import os
from pathlib import Path

import numpy as np

from bmw_explorer.readers import read_section
from bmw_explorer.readers.kinds import judge_kind
from tests.readers.fractions import NO_LONGER_COUNTS, STILL_COUNTS


def count_matrices() -> dict[str, np.ndarray]:
    found = {}
    for path in sorted(Path(os.environ["BMW_TEST_DATA"], "sections").glob("*.h5ad")):
        values = read_section(path).values
        if judge_kind(values).whole:
            found[path.stem.split("_")[0]] = values[:600].toarray().astype(float)[:, :4000]
    return found


def main() -> None:
    matrices = count_matrices()
    print("| Values | Truly counts | " + " | ".join(matrices) + " |\n" + "|---" * (len(matrices) + 2) + "|")
    for truth, ways in ((True, STILL_COUNTS), (False, NO_LONGER_COUNTS)):
        for name, make in ways.items():
            verdicts = [judge_kind(make(counts, np.random.default_rng(0))) for counts in matrices.values()]
            cells = [f"{each.kind}?" if each.may_be_counts else each.kind for each in verdicts]
            print(f"| {name} | {truth} | {' | '.join(cells)} |")
    print("\nA question mark: the note says that they may be counts, and names --kind counts.")


if __name__ == "__main__":
    main()
