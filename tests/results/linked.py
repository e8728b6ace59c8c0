"""A small simulated section of counts, with one link of each kind that the Network tab tells apart."""

import anndata as ad
import numpy as np
import pandas as pd

from benchmarks.planted import neighbour_means

EVERYWHERE, ONE_SIDED, ACROSS = ("AllA", "AllB"), ("LeftA", "LeftB"), ("Sender", "Receiver")
MARKERS, RIVALS = ("TypeA", "TypeB", "TypeC"), ("OtherA", "OtherB")
LONER, UNMODELLED = "Alone", "Spare"
GENES = (
    *EVERYWHERE,
    *ONE_SIDED,
    *ACROSS,
    *MARKERS,
    *RIVALS,
    LONER,
    UNMODELLED,
    *(f"Flat{n}" for n in range(12)),
)


def linked_section(cells=2000):
    """On a square of side 100. `MARKERS` are linked only through their cell type, which is interleaved."""
    random = np.random.default_rng(0)
    xy, marked = 100 * random.random((cells, 2)), random.random(cells) < 0.4
    factors, logs = random.standard_normal((3, cells)), pd.DataFrame(0.0, range(cells), GENES)
    around = neighbour_means(xy) @ factors[2]
    effects = {
        EVERYWHERE: 0.35 * factors[0],
        ONE_SIDED: 0.35 * factors[1] * (xy[:, 0] < 50),
        ACROSS[:1]: 0.4 * factors[2],
        ACROSS[1:]: 0.4 * around / around.std(),
        MARKERS: 0.8 * marked,
        RIVALS: -0.8 * marked,
    }
    for genes, effect in effects.items():
        logs[list(genes)] += effect[:, None]
    counts = random.poisson(10 * random.lognormal(0, 0.3, (cells, 1)) * np.exp(logs)).astype(np.float32)
    labels = {
        "cell_type": np.where(marked, "marked", "plain"),
        "side": np.where(xy[:, 0] < 50, "left", "right"),
    }
    obs = pd.DataFrame(labels, [f"c{cell}" for cell in range(cells)]).astype("category")
    var = pd.DataFrame({"gene_ids": [f"ENSG{n:011}" for n in range(len(GENES))]}, GENES)
    return ad.AnnData(counts, obs, var, {"simulated": True}, obsm={"spatial": xy})
