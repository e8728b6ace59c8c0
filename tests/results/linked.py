"""Small simulated sections of counts, with one link of each kind that the Network tab tells apart."""

import anndata as ad
import numpy as np
import pandas as pd

from benchmarks.planted import neighbour_means
from bmw_explorer import fit
from bmw_explorer.results.result import Result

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
    random = np.random.default_rng(1)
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


TYPES = {name: tuple(f"{name}{number}" for number in range(3)) for name in ("Neuron", "Glia", "Vessel")}
RARE, RARE_CELLS, SILENT = ("Fat0", "Fat1", "Fat2"), 30, "Silent"


def spilled_section(cells=1500):
    """Three interleaved types, whose markers reach their neighbours in lumps, and `EVERYWHERE`.

    The first `RARE_CELLS` are of a fourth type, with the markers `RARE`, and are labelled as vessels. The
    next twenty are glia, labelled as neurons. `SILENT` is no higher than the negative controls.
    """
    random = np.random.default_rng(0)
    xy, types = 100 * random.random((cells, 2)), random.integers(3, size=cells)
    types[:RARE_CELLS], types[RARE_CELLS : RARE_CELLS + 20] = 2, 1
    flat, controls = [f"Flat{n}" for n in range(10)], [f"NegControlProbe_{n:05}" for n in range(5)]
    rates = pd.DataFrame(
        0.1, range(cells), [*sum(TYPES.values(), ()), *RARE, *EVERYWHERE, *flat, SILENT, *controls]
    )
    rates[[*EVERYWHERE, *flat]] = 6.0
    for code, markers in enumerate(TYPES.values()):
        rates.loc[types == code, list(markers)] = 25.0
    rates.loc[: RARE_CELLS - 1, list(RARE)] = 20.0
    rates[list(EVERYWHERE)] *= random.lognormal(0, 0.4, (cells, 1))
    rates *= random.lognormal(0, 0.3, (cells, 1))
    lumps = neighbour_means(xy, 6)
    lumps.data *= 0.2 * random.gamma(0.5, 2, lumps.nnz)
    counts = random.poisson(rates + lumps @ rates.to_numpy()).astype(np.float32)
    types[RARE_CELLS : RARE_CELLS + 20] = 0
    obs = pd.DataFrame(
        {"cell_type": pd.Categorical.from_codes(types, list(TYPES))}, [f"c{n}" for n in range(cells)]
    )
    return ad.AnnData(
        counts, obs, pd.DataFrame(index=rates.columns), {"simulated": True}, obsm={"spatial": xy}
    )


def linked_fit(made_once):
    """The result file of `linked_section`, fitted without its types."""
    return (
        made_once("linked", lambda to: Result(fit(linked_section())).write(to / "linked.h5ad"))
        / "linked.h5ad"
    )


def spilled_fit(made_once):
    """The result file of `spilled_section`, with its strays removed."""

    def make(folder):
        Result(fit(spilled_section(), cell_types="cell_type")).write(folder / "spilled.h5ad")

    return made_once("spilled", make) / "spilled.h5ad"


def write_references(folder):
    """Gene sets and known pairs that name the genes of both sections in capitals, as human files do."""
    sets = {
        "R-1\tMarks the type": MARKERS,
        "R-2\tStores fat": (*RARE, "ADIPOQ"),
        "R-3\tMixed": ("AllA", "Flat1"),
    }
    lines = [f"{name}\t" + "\t".join(genes).upper() for name, genes in sets.items()]
    (folder / "sets.gmt").write_text("\n".join(lines))
    (folder / "pairs.tsv").write_text("gene_a\tgene_b\nALLB\tALLA\nFLAT0\tFLAT1\nTP53\tMDM2\n")
    return folder / "sets.gmt", folder / "pairs.tsv"
