"""Time and peak memory of opening large inputs: `python -m benchmarks.opening`.

Each is the whole `bmw-explorer inspect` process. All but the first are simulated in a temporary folder, which
needs about 4 GB. The first needs BMW_TEST_DATA. With `--against FOLDER`, a checkout of another version opens
each input too, in turn with this one. `--scale 0.1` makes the simulated ones a tenth as long.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

ATLAS_ROWS, ATLAS_PLACED, ATLAS_SECTIONS, ATLAS_GENES, ATLAS_DETECTED = 4_200_000, 2_850_000, 147, 1122, 40
Case = tuple[str, list[str], str]


def write_section(path: Path, cells: int, genes: int) -> None:
    import anndata as ad
    import numpy as np
    import pyarrow as pa
    from pyarrow import csv

    random = np.random.default_rng(0)
    values, xy = random.integers(0, 4, (cells, genes), np.uint8), random.uniform(0, 1e4, (cells, 2)).round(2)
    if path.suffix == ".csv":
        columns = {"cell": np.arange(cells), "x": xy[:, 0], "y": xy[:, 1]}
        csv.write_csv(pa.table(columns | {f"G{gene}": values[:, gene] for gene in range(genes)}), path)
        return
    with ad.settings.override(allow_write_nullable_strings=True):
        ad.AnnData(values.astype(np.float32), obsm={"spatial": xy}).write_h5ad(path)


def write_atlas(folder: Path) -> None:
    """The size and layout of the Allen atlas's Zhuang-ABCA-1, with each section's rows scattered."""
    import h5py
    import numpy as np
    import pandas as pd
    import pyarrow as pa
    from anndata.io import write_elem
    from pyarrow import csv

    random = np.random.default_rng(0)
    labels = np.array([str(10**38 + 7919 * row) for row in range(ATLAS_ROWS)], dtype=object)
    with h5py.File(folder / "atlas.h5ad", "w") as file:
        obs = file.create_group("obs")
        obs.attrs.update({"_index": "cell_label", "encoding-type": "dataframe", "column-order": []})
        obs.create_dataset("cell_label", data=labels, dtype=h5py.string_dtype())
        write_elem(
            file, "var", pd.DataFrame(index=pd.Index([f"G{n}" for n in range(ATLAS_GENES)], dtype=object))
        )
        matrix = file.create_group("X")
        matrix.attrs.update({"encoding-type": "csr_matrix", "shape": (ATLAS_ROWS, ATLAS_GENES)})
        matrix["indptr"] = np.arange(ATLAS_ROWS + 1) * ATLAS_DETECTED
        matrix["data"] = np.ones(ATLAS_ROWS * ATLAS_DETECTED, np.float32)
        matrix["indices"] = np.tile(np.arange(ATLAS_DETECTED, dtype=np.int32) * 28, ATLAS_ROWS)
    sections = random.integers(0, ATLAS_SECTIONS, ATLAS_PLACED)
    names = pa.array([f"Atlas-1.{number:03}" for number in range(ATLAS_SECTIONS)])
    table = {
        "cell_label": labels[random.permutation(ATLAS_ROWS)[:ATLAS_PLACED]],
        "brain_section_label": names.take(sections),
        **{name: pa.repeat("Atlas-1", ATLAS_PLACED) for name in ("feature_matrix_label", "donor_label")},
        "cluster_alias": random.integers(0, 5000, ATLAS_PLACED),
        **{name: random.uniform(0, 11, ATLAS_PLACED) for name in ("x", "y")},
        "z": sections / 10,
        **{f"{name}_confidence_score": random.random(ATLAS_PLACED) for name in ("subclass", "cluster")},
    }
    csv.write_csv(pa.table(table), folder / "cell_metadata.csv", csv.WriteOptions(quoting_style="none"))


def write_gem(path: Path, rows: int) -> None:
    """A square millimetre and 2,000 genes, so that more rows soon add no new pair of a bin and a gene."""
    import numpy as np
    import pyarrow as pa
    from pyarrow import csv

    random = np.random.default_rng(0)
    genes = pa.array([f"Gene{number}" for number in range(2000)])
    plain = csv.WriteOptions(include_header=False, delimiter="\t", quoting_style="none")
    with path.open("wb") as file:
        file.write(b"#FileFormat=GEMv0.1\ngeneID\tx\ty\tMIDCount\n")
        for _ in range(rows // 100_000):
            x, y, gene = random.integers(0, 2000, (3, 100_000))
            block = pa.table([genes.take(gene), x, y, gene % 3 + 1], list("gxyn"))
            csv.write_csv(block, file, plain)


def cases(folder: Path, only: str, scale: float) -> Iterator[Case]:
    def made(writer, *arguments) -> None:
        # A child inherits its parent's peak memory, so the parent stays small.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(writer, *arguments).result()

    if (data := os.environ.get("BMW_TEST_DATA")) and only in "slideseq":
        yield "slideseq_ovary_mantri.h5ad", [f"{data}/sections/slideseq_ovary_mantri.h5ad"], "5 s, 1 GB"
    for cells, genes, kind in (
        (19_809, 1122, "h5ad"),
        (1_000_000, 100, "h5ad"),
        (1_000_000, 100, "csv"),
        (5000, 20_000, "csv"),
    ):
        cells = int(cells * scale)
        if only in kind:
            made(write_section, path := folder / f"section.{kind}", cells, genes)
            yield f"dense .{kind}, simulated", [str(path)], f"values take {cells * genes * 4 / 1e9:.2f} GB"
            path.unlink()
    for rows in (int(10_000_000 * scale), int(40_000_000 * scale)) if only in "gem" else ():
        made(write_gem, path := folder / "chip.gem", rows)
        yield (
            f"GEM of {rows:,} rows, simulated",
            [str(path)],
            f"the file takes {path.stat().st_size / 1e9:.2f} GB",
        )
        path.unlink()
    if only in "atlas":
        made(write_atlas, folder)
        words = [folder / "atlas.h5ad", "--coordinates-file", folder / "cell_metadata.csv"]
        size = sum(path.stat().st_size for path in folder.iterdir()) / 1e9
        title = f"one section of {ATLAS_ROWS:,} rows, simulated"
        yield title, [*map(str, words), "--section", "Atlas-1.079"], f"the files take {size:.1f} GB"


def measure(words: list[str], checkout: str | None = None) -> tuple[dict, float, float, float]:
    """What `inspect` found, its seconds, its processor seconds and its peak gigabytes."""
    began = time.perf_counter()
    command = [sys.executable, "-m", "bmw_explorer", "inspect", "--json", *words]
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=checkout) as process:
        printed = process.stdout.read()
        usage = os.wait4(process.pid, 0)[2]
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return (
        json.loads(printed or "{}"),
        time.perf_counter() - began,
        usage.ru_utime + usage.ru_stime,
        peak / 1e9,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("slideseq", "h5ad", "csv", "gem", "atlas"), default="")
    parser.add_argument("--against", metavar="FOLDER")
    parser.add_argument("--scale", type=float, default=1.0)
    given = parser.parse_args()
    print("| Input | Cells × genes | Time | CPU | Peak memory | Target or scale | CPU over the other's |")
    print("|---" * 7 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for title, words, target in cases(Path(folder), given.only, given.scale):
            compared = given.against and "GEM" not in title
            runs = [
                measure(words, checkout) for checkout in ((None, given.against) * 3 if compared else [None])
            ]
            found, seconds, busy, gigabytes = min(runs[::2], key=lambda run: run[2])
            ratio = f"{busy / min(run[2] for run in runs[1::2]):.2f}" if compared else ""
            size = f"{found['cells']:,} × {found['genes']:,}"
            costs = f"{seconds:.1f} s | {busy:.1f} s | {gigabytes:.2f} GB"
            print(f"| {title} | {size} | {costs} | {target} | {ratio} |")


if __name__ == "__main__":
    main()
