"""Simulate the sample section. `python sample_data/make_sample.py` rewrites the files beside it."""

import json
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.spatial import cKDTree

SPACING = 22.0  # µm between cells
FISSURE_WIDTH = 18.0  # µm; a neighbourhood reaches about 50
HELD_OUT = ["simBankA", "simPatchA", "simWaveA"]
# Each gene's loading on its module's pattern. A negative one makes negative associations.
# They nearly cancel, so that a cell's total, which normalising divides by, follows no pattern.
MODULES = {
    "Bank": [0.8, 0.8, 0.7, -0.8, -0.7],
    "Layer": [0.7, 0.7, 0.6, -0.9, -0.9],
    "Patch": [1.0, 0.9, 0.8, -0.8, -0.8],
    "Wave": [1.0, 0.9, 0.8, -0.8, -0.8],
    "Nest": [0.9, 0.8, 0.8, 0.7],
    "Solo": [0.0] * 6,
}
# Each type's share of the cells, and its size beside the usual one.
CELL_TYPES = {"Neuron": (0.45, 1.4), "Glia": (0.35, 0.7), "Vessel": (0.2, 0.8)}
SPILL_TYPES = ("Neuron", "Glia", "Vessel", "Immune")


def make_sample() -> tuple[ad.AnnData, dict]:
    """The fold, with cells of three types and of unequal sizes, markers of the types, and one more true link.

    The markers have nothing in common but their type, so adjusting for it should leave them no link.
    """
    fold, shapes = make_fold()
    rng, cells = np.random.default_rng(8), fold.n_obs
    shares, sizes = np.transpose(list(CELL_TYPES.values()))
    types = rng.choice(len(CELL_TYPES), cells, p=shares)
    rates = {
        f"sim{name}{letter}": np.where(types == index, 30.0, 6.0) * rng.gamma(4, 1 / 4, cells)
        for index, name in enumerate(CELL_TYPES)
        for letter in "AB"
    }
    shared = rng.gamma(4, 1 / 4, cells)
    rates |= {f"simPair{letter}": 18 * shared for letter in "AB"}
    # Keeping a share of each count leaves it Poisson, and scales the whole cell.
    caught = (0.5 * sizes[types] * rng.lognormal(0, 0.25, cells)).clip(max=1).round(4)[:, None]
    counts = np.hstack([fold.X, rng.poisson(np.column_stack(list(rates.values())).round(4))])
    groups = [*fold.var["simulated_module"], *(gene[3:-1].lower() for gene in rates)]
    section = ad.AnnData(
        rng.binomial(counts, caught).astype(np.int16),
        obs=fold.obs.assign(cell_type=pd.Categorical(np.array([name.lower() for name in CELL_TYPES])[types])),
        var=pd.DataFrame({"simulated_module": pd.Categorical(groups)}, index=[*fold.var_names, *rates]),
        obsm=dict(fold.obsm),
        uns=dict(fold.uns),
    )
    return section, shapes


def make_fold(seed: int = 7) -> tuple[ad.AnnData, dict]:
    """A section of one cell type, and its shapes as a GeoJSON object."""
    rng = np.random.default_rng(seed)
    fissure = _fissure()
    tissue = _tissue(fissure)
    xy = _cells(tissue, rng)
    walk = _walk(xy, fissure)
    bank = _bank(xy, fissure, walk)
    depth = shapely.distance(shapely.points(xy), tissue.exterior) + 12 * _field(walk, 20, rng)
    patterns = {
        "Bank": 0.6 * _standard(bank) + 0.8 * _field(walk, 5, rng),
        "Layer": _standard(np.tanh((90 - depth) / 60)) + 0.3 * _field(walk, 6, rng),
        "Patch": _field(walk, 5, rng),
        "Wave": _standard(np.sin(xy[:, 1] / 42 + xy[:, 0] / 150 + 1.5 * bank + 0.7 * _field(walk, 40, rng))),
        "Nest": _standard(np.logaddexp(0, 3 * _field(walk, 6, rng) - 2)),
        "Solo": np.zeros(len(xy)),
    }
    step = bank * np.exp(-((shapely.distance(shapely.points(xy), fissure) / 450) ** 2))
    counts, genes = _counts(patterns, step, walk, rng)
    zones = np.select([depth < 55, depth < 130], ["surface", "middle"], "deep")
    cells = pd.DataFrame(
        {"layer": pd.Categorical(zones), "lobe": pd.Categorical(np.where(bank < 0, "left", "right"))},
        index=[f"cell_{number}" for number in range(len(xy))],
    )
    about = {"simulated": True, "suggested_hold_out": HELD_OUT, "spatial_units": "µm"}
    section = ad.AnnData(counts, obs=cells, var=genes, obsm={"spatial": xy}, uns=about)
    return section, _shapes(fissure)


def make_spill() -> ad.AnnData:
    """The walk-through's section: four types without labels, whose transcripts stray into their neighbours.

    Each cell takes a random part of each near neighbour's transcripts, as a wrong outline would give it.
    """
    rng = np.random.default_rng(9)
    fissure = _fissure()
    tissue = _tissue(fissure)
    xy = _cells(tissue, rng)
    walk, cells = _walk(xy, fissure), len(xy)
    leanings = np.column_stack([0.8 * _field(walk, 12, rng) for _ in SPILL_TYPES])
    types = (leanings + rng.gumbel(size=leanings.shape)).argmax(axis=1)
    stress = 0.35 * _field(walk, 8, rng) + 0.4 * rng.normal(size=cells)
    # In the right lobe the two genes vary as much, but each on its own.
    pair = 0.5 * rng.normal(size=(2, cells))
    pair[1] = np.where(_bank(xy, fissure, walk) < 0, *pair)
    rates = {
        f"sim{name}{letter}": np.where(types == index, 14.0, 0.1)
        for index, name in enumerate(SPILL_TYPES)
        for letter in "ABCD"
    }
    rates |= {f"simStress{letter}": 7 * np.exp(stress) for letter in "ABCD"}
    rates |= {f"simPair{letter}": 10 * np.exp(logs) for letter, logs in zip("AB", pair, strict=True)}
    rates |= {f"simSolo{letter}": 7 * np.exp(0.25 * _field(walk, 20, rng)) for letter in "ABCDEFGH"}
    silent = ["simSilent", *(f"NegPrb{number}" for number in range(1, 6))]
    rates |= dict.fromkeys(silent, np.full(cells, 0.05))
    own = np.column_stack(list(rates.values())) * rng.lognormal(0, 0.3, (cells, 1))
    neighbours = cKDTree(xy).query(xy, k=range(2, 7))[1]
    strays = np.einsum("ik,ikg->ig", rng.gamma(0.4, 0.1, neighbours.shape), own[neighbours])
    return ad.AnnData(
        rng.poisson((own + strays).round(4)).astype(np.int16),
        obs=pd.DataFrame(index=[f"cell_{number}" for number in range(cells)]),
        var=pd.DataFrame(index=list(rates)),
        obsm={"spatial": xy},
        uns={"simulated": True, "spatial_units": "µm"},
    )


def _fissure() -> shapely.LineString:
    """From outside the tissue, down to the bottom of the fold."""
    along = np.linspace(0, 1, 13)
    x = 900 + 75 * np.sin(5.2 * along + 0.4) - 40 * along
    return shapely.LineString(np.column_stack([x, 1330 - 960 * along]).round())


def _tissue(fissure: shapely.LineString) -> shapely.Polygon:
    angle = np.linspace(0, 2 * np.pi, 240, endpoint=False)
    radius = 1 + 0.09 * np.cos(3 * angle + 1.2) + 0.07 * np.cos(5 * angle + 0.9) + 0.03 * np.cos(8 * angle)
    outline = shapely.Polygon(
        np.column_stack([900 + 790 * radius * np.cos(angle), 660 + 590 * radius * np.sin(angle)])
    )
    folds = [[(40, 560), (230, 610), (370, 590)], [(1690, 300), (1480, 440), (1360, 450)]]
    cuts = [fissure.buffer(FISSURE_WIDTH / 2), *shapely.buffer(shapely.linestrings(folds), 38)]
    # Shrinking and growing rounds the lips of each fold.
    return outline.difference(shapely.union_all(cuts)).buffer(-110).buffer(110)


def _cells(tissue: shapely.Polygon, rng: np.random.Generator) -> np.ndarray:
    """A shaken honeycomb: cells are irregular, but do not lie on top of each other."""
    column, row = np.meshgrid(np.arange(90), np.arange(80))
    xy = SPACING * np.column_stack([(column + row % 2 / 2).ravel(), row.ravel() * np.sqrt(3) / 2])
    xy = (xy + rng.normal(0, 0.22 * SPACING, xy.shape)).round(1)
    return xy[shapely.contains_xy(tissue, xy)]


def _walk(xy: np.ndarray, fissure: shapely.LineString) -> sparse.csr_array:
    """One step of diffusion between nearby cells, which never crosses the fissure."""
    pairs = cKDTree(xy).query_pairs(1.9 * SPACING, output_type="ndarray")
    pairs = pairs[~shapely.intersects(shapely.linestrings(xy[pairs]), fissure)]
    links = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(xy), len(xy)))
    links = links + links.T + sparse.eye_array(len(xy))
    return sparse.csr_array(sparse.diags_array(1 / links.sum(axis=1)) @ links)


def _diffuse(walk: sparse.csr_array, values: np.ndarray, steps: int) -> np.ndarray:
    for _ in range(steps):
        values = walk @ values
    return values


def _field(walk: sparse.csr_array, steps: int, rng: np.random.Generator) -> np.ndarray:
    return _standard(_diffuse(walk, rng.normal(size=walk.shape[0]), steps))


def _standard(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / values.std()


def _bank(xy: np.ndarray, fissure: shapely.LineString, walk: sparse.csr_array) -> np.ndarray:
    """−1 in the left lobe and 1 in the right: a step across the fissure, and a gentle slope below it."""
    x, y = shapely.get_coordinates(fissure)[::-1].T
    return _diffuse(walk, np.sign(xy[:, 0] - np.interp(xy[:, 1], y, x)), 80)


def _counts(
    patterns: dict[str, np.ndarray], step: np.ndarray, walk: sparse.csr_array, rng: np.random.Generator
) -> tuple[np.ndarray, pd.DataFrame]:
    """Poisson counts. A log rate is the module's pattern, the gene's own field and the cell's size."""
    size = rng.normal(0, 0.15, len(step))
    rates, modules = {}, {}
    for module, loadings in MODULES.items():
        shared = patterns[module] + 0.3 * rng.normal(size=len(step))
        for letter, loading in zip("ABCDEF", loadings, strict=False):
            gene = f"sim{module}{letter}"
            own = (0.2 if loading else 0.3) * _field(walk, 25, rng)
            if gene in HELD_OUT:
                # A step of its own, which leaks into the hold-out band unless the barrier stops it.
                own += 0.65 * step * (1 if module == "Bank" else -1)
            level = rng.uniform(18, 22) * (0.4 if module == "Nest" else 1)
            rates[gene] = level * np.exp(0.5 * loading * shared + own + size)
            modules[gene] = module.lower()
    counts = rng.poisson(np.column_stack(list(rates.values())).round(4)).astype(np.int16)
    return counts, pd.DataFrame({"simulated_module": pd.Categorical(modules.values())}, index=list(modules))


def _shapes(fissure: shapely.LineString) -> dict:
    line = shapely.get_coordinates(fissure)
    stretch = line[3:-1]
    band = np.vstack([stretch - [6, 0], (stretch - [200, 0])[::-1], stretch[:1] - [6, 0]])
    features = [
        ("barrier", "Fissure", {"type": "LineString", "coordinates": line.tolist()}),
        ("hold_out", "Left bank", {"type": "Polygon", "coordinates": [band.tolist()]}),
    ]
    return {
        "type": "FeatureCollection",
        "features": [
            {"type": "Feature", "properties": {"role": role, "name": name}, "geometry": geometry}
            for role, name, geometry in features
        ],
    }


def _write(section: ad.AnnData, name: str) -> None:
    for table in (section.obs, section.var):
        table.index = table.index.astype(object)
        for column in table:
            table[column] = table[column].cat.rename_categories(table[column].cat.categories.astype(object))
    section.write_h5ad(Path(__file__).with_name(name), compression="gzip")


if __name__ == "__main__":
    section, shapes = make_sample()
    _write(section, "simulated_lobes.h5ad")
    _write(make_spill(), "simulated_spill.h5ad")
    Path(__file__).with_name("simulated_fold.geojson").write_text(json.dumps(shapes) + "\n")
