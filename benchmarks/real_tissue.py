"""Co-kriging on real sections: `python -m benchmarks.real_tissue [PART ...]`, with BMW_TEST_DATA set.

The protocol: the 120 genes whose logarithms vary most outside the band, the middle third of the cells held
out, and every third of the top 36 genes predicted in turn.
"""

import argparse

import anndata as ad
import numpy as np
import shapely
from scipy import sparse
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import RidgeCV

import bmw_explorer
from benchmarks.counts import real
from benchmarks.measuring import print_header, print_row
from benchmarks.planted import COUNT_SECTIONS, neighbour_means


def held_out_fit(adata: ad.AnnData, axis: int, **options: object) -> ad.AnnData:
    xy = np.asarray(adata.obsm["spatial"], float)
    low, high = xy.min(axis=0) - 1, xy.max(axis=0) + 1
    low[axis], high[axis] = np.quantile(xy[:, axis], [1 / 3, 2 / 3])
    outside = np.flatnonzero((xy[:, axis] < low[axis]) | (xy[:, axis] > high[axis]))
    logged = sparse.csr_array(adata.X[outside]).astype(float).log1p()
    spreads = logged.power(2).mean(axis=0) - logged.mean(axis=0) ** 2
    genes = list(adata.var_names[np.argsort(-spreads, kind="stable")[:120]])
    band = shapely.geometry.mapping(shapely.box(*low, *high))
    return bmw_explorer.fit(
        adata,
        shapes=band,
        genes=genes,
        hold_out=genes[:36:3],
        in_turn=True,
        edge_probabilities=False,
        **options,
    )


def our_errors(result: ad.AnnData) -> np.ndarray:
    return result.uns["bmw"]["scores"].query("method == 'bmw'")["mse"].to_numpy()


def rival_errors(result: ad.AnnData, model: object, informed: bool) -> np.ndarray:
    """From the cell's other genes, and if `informed` also from its size and their means in its neighbours."""
    values, band = result.X.astype(float), result.layers["bmw_held_out"].any(axis=1)
    around, errors = neighbour_means(result.obsm["spatial"], 15) @ values, []
    for column in result.var_names.get_indexer(result.uns["bmw"]["held_out_genes"]):
        features, target = np.delete(values, column, axis=1), values[:, column]
        if informed:
            size = np.log(result.obsm["bmw_factor"])
            features = np.hstack([features, np.delete(around, column, axis=1), size])
        predicted = model.fit(features[~band], target[~band]).predict(features[band])
        errors.append(np.mean((predicted - target[band]) ** 2))
    return np.array(errors)


def coverage_by_size(result: ad.AnnData, sizes: np.ndarray) -> tuple[list[float], float, float]:
    """The coverage in each fifth of the held-out cells by size, the mean width, and the lowest end."""
    band = result.layers["bmw_held_out"].any(axis=1)
    truth = result[band, list(result.uns["bmw"]["held_out_genes"])].X
    low, high = result.obsm["bmw_low"][band], result.obsm["bmw_high"][band]
    inside = (low <= truth) & (truth <= high)
    fifths = np.array_split(np.argsort(sizes[band], kind="stable"), 5)
    return [inside[cells].mean() for cells in fifths], float(np.mean(high - low)), float(low.min())


def accuracy(axis: int = 0) -> None:
    print_header(
        "Section",
        "Counts",
        "Tissue",
        "Ridge, informed",
        "Trees, informed",
        "Coverage, small to large cells",
        "Width",
        "Lowest end",
        "Tissue: coverage",
        "Width",
    )
    ridge, rows = RidgeCV(alphas=np.logspace(-1, 5, 13)), []
    trees = HistGradientBoostingRegressor(early_stopping=True, random_state=0)
    for name in COUNT_SECTIONS:
        counts, tissue = (held_out_fit(real(name), axis, model=model) for model in ("counts", "tissue"))
        errors = [our_errors(counts), our_errors(tissue)]
        errors += [rival_errors(counts, model, informed=True) for model in (ridge, trees)]
        rows.append(np.mean(errors / rival_errors(counts, ridge, informed=False), axis=1))
        sizes = np.asarray(real(name).X.sum(axis=1)).ravel()
        (fifths, width, lowest), (plain, plain_width, _) = (
            coverage_by_size(result, sizes) for result in (counts, tissue)
        )
        intervals = [", ".join(f"{share:.2f}" for share in fifths), f"{width:.2f}", f"{lowest:g}"]
        intervals += [f"{min(plain):.2f} to {max(plain):.2f}", f"{plain_width:.2f}"]
        print_row([name, *(f"{ratio:.3f}" for ratio in rows[-1]), *intervals])
    print_row(["Mean of the first four", *(f"{ratio:.3f}" for ratio in np.mean(rows[:4], axis=0)), *[""] * 5])


def other_band() -> None:
    accuracy(axis=1)


def approximation() -> None:
    """The sampler for large sets against the exact one after the same refit, on up to 60 genes."""
    print_header("Section", "Mean difference", "Same side of 0.5", "The same, exact with another seed")
    for name in list(COUNT_SECTIONS)[:4]:
        exact, rough, again = (
            bmw_explorer.fit(real(name), genes=60, refit=True, **options).uns["bmw"]["edges"]
            for options in ({"exact_limit": 60}, {"exact_limit": 0}, {"exact_limit": 60, "seed": 1})
        )
        pairs = [exact.merge(other, on=["parent", "child"]) for other in (rough, again)]
        same = [
            f"{((pair['probability_x'] > 0.5) == (pair['probability_y'] > 0.5)).mean():.1%}" for pair in pairs
        ]
        print_row(
            [name, f"{(pairs[0]['probability_x'] - pairs[0]['probability_y']).abs().mean():.3f}", *same]
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (accuracy, other_band, approximation)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    for chosen in parser.parse_args().parts:
        parts[chosen]()
