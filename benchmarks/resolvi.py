"""ResolVI's corrected counts, followed by our fit: `python -m benchmarks.resolvi`, with BMW_TEST_DATA set.

It needs the extra `resolvi`, and runs in a process of its own with a cap on time and memory. The truth is a
part of one of `benchmarks.strays`. ResolVI gets the labels and its default epochs, in small batches so that
it takes enough steps.
"""

import resource
import sys
import tempfile
from pathlib import Path

import anndata as ad
import numpy as np

import bmw_explorer
from benchmarks.counts import SEED
from benchmarks.measuring import print_header, print_row, run_python
from benchmarks.spill import lumpy
from benchmarks.strays import found_and_false, stray_share, truth_on

CELLS, BATCH, MOST_SECONDS, MOST_BYTES = 2500, 128, 900, 8 * 10**9
# It asks for cells with at least this many counts.
FEWEST_COUNTS = 5


def own_shares(adata: ad.AnnData) -> np.ndarray:
    """(n, p) the cell's own rate over its whole rate, from their posterior means."""
    import scvi

    scvi.settings.seed = 0
    adata.obsm["X_spatial"] = adata.obsm["spatial"]
    scvi.external.RESOLVI.setup_anndata(adata, labels_key="cell_type")
    model = scvi.external.RESOLVI(adata, semisupervised=True)
    model.train(batch_size=BATCH, accelerator="cpu", enable_progress_bar=False, logger=False)
    means = model.sample_posterior(
        model=model.module.model_residuals,
        return_sites=["px_rate", "mixture_proportions", "mean_poisson"],
        summary_fun={"means": np.mean},
        num_samples=10,
    )["means"]
    own = means["px_rate"] * means["mixture_proportions"][:, :1]
    return own / (own + means["mean_poisson"])


def compare(folder: Path) -> None:
    truth, given, answer = lumpy(truth_on("MERFISH"), seed=SEED), folder / "given.h5ad", folder / "own.npy"
    adata = truth.adata[truth.adata.X.sum(axis=1) >= FEWEST_COUNTS]
    adata = adata[np.argsort(adata.obsm["spatial"][:, 0])[:CELLS]].copy()
    print_header("Lumpy spill of 25%", "Found, false", "Called stray")
    for how in ("adjust_for", "cell_types"):
        result = bmw_explorer.fit(adata, **{how: "cell_type"})
        print_row(
            [how, found_and_false(truth, result), f"{stray_share(result):.0%}" if how == "cell_types" else ""]
        )
    with ad.settings.override(allow_write_nullable_strings=True):
        adata.write_h5ad(given)
    run = run_python("-m", "benchmarks.resolvi", given, answer, patience=MOST_SECONDS)
    if not answer.exists():
        raise SystemExit(f"ResolVI was stopped after {run.seconds:.0f} s.")
    counts, shares = adata.X.astype(int), np.load(answer)
    stray = 1 - (counts * shares).sum() / counts.sum()
    ways = {"rounded": np.rint(counts * shares), "thinned": np.random.default_rng(0).binomial(counts, shares)}
    for way, corrected in ways.items():
        adata.X = corrected.astype(np.float32)
        found = found_and_false(truth, bmw_explorer.fit(adata, adjust_for="cell_type"))
        print_row([f"ResolVI, {way} ({run.cpu_seconds:.0f} s of CPU)", found, f"{stray:.0%}"])


if __name__ == "__main__":
    if sys.argv[1:]:
        resource.setrlimit(resource.RLIMIT_DATA, (MOST_BYTES, MOST_BYTES))
        np.save(sys.argv[2], own_shares(ad.read_h5ad(sys.argv[1])))
    else:
        with tempfile.TemporaryDirectory() as place:
            compare(Path(place))
