"""Scoring predictions of held-out values, and saying plainly who won."""

import numpy as np
import pandas as pd
from scipy.special import betainc, ndtri

from bmw_engine import BMWError
from bmw_explorer.results.result import METHODS, Result

RESAMPLES = 1000
# An end of an interval that is nearer to zero than this is shown as 0.0%, and so counts as zero.
LEAST_SHOWN = 0.0005
MOST_BLOCKS, FEWEST_CELLS_IN_BLOCK = 32, 10
SCORE_COLUMNS = ("mse", "coverage", "reduction", "reduction_low", "reduction_high")
_IN_A_SENTENCE = {
    "bmw": "BMW",
    "one_gene": "the one-gene fit",
    "ridge": "ridge regression",
    "factor": "the factor model",
}


class HeldOut:
    """A result's held-out values and their predictions, on the m hidden cells and h held-out genes.

    Errors of neighbouring cells are alike, so intervals come from resampling compact blocks of cells.
    """

    def __init__(self, result: Result, genes: list[str] | None = None) -> None:
        self.result, self.genes = result, genes or result.held_out_genes
        self.places = pd.Index(result.held_out_genes).get_indexer(self.genes)
        self.columns = result.genes.get_indexer(self.genes)
        held_out = result.adata.layers["bmw_held_out"][:, self.columns]
        self.cells = np.flatnonzero(held_out.any(axis=1))
        self.truth = np.where(held_out[self.cells], result.adata.X[np.ix_(self.cells, self.columns)], np.nan)
        self.blocks = _halved(result.xy[self.cells], np.arange(len(self.cells)), MOST_BLOCKS)
        count = len(self.blocks)
        self.resamples = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), RESAMPLES)

    def misses(self, method: str) -> tuple[np.ndarray, np.ndarray]:
        """The errors and the predicted sd, each (m, h)."""
        adata = self.result.adata
        if method == "bmw":
            mean, sd = (
                adata.layers[f"bmw_{part}"][np.ix_(self.cells, self.columns)] for part in ("mean", "sd")
            )
            sd = np.hypot(sd, self.result.info["scale"] * adata.var["bmw_sigma"].to_numpy()[self.columns])
        else:
            mean, sd = (
                adata.obsm[f"bmw_{method}_{part}"][np.ix_(self.cells, self.places)] for part in ("mean", "sd")
            )
        return mean.astype(float) - self.truth, sd

    def squared_errors(self, method: str) -> np.ndarray:
        """(1 + RESAMPLES, h) sums of squared errors: over all blocks, then over each resample of them."""
        errors = self.misses(method)[0]
        by_block = np.array([np.nansum(errors[block] ** 2, axis=0) for block in self.blocks])
        return np.vstack([by_block.sum(axis=0), self.resamples @ by_block]) + 1e-300

    def coverage(self, method: str, nominal: np.ndarray) -> np.ndarray:
        """(len(nominal), h) the share of values inside each central interval."""
        scored = (~np.isnan(self.truth)).sum(axis=0)
        if method == "bmw" and "bmw_shape" in self.result.adata.obsm:
            needed = self._least_levels()
            return np.array([(needed <= level).sum(axis=0) / scored for level in nominal])
        errors, sd = self.misses(method)
        distances = np.abs(errors) / sd
        return np.array([(distances <= ndtri(0.5 + level / 2)).sum(axis=0) / scored for level in nominal])

    def _least_levels(self) -> np.ndarray:
        """(m, h) the level of the narrowest central negative binomial interval that holds each count."""
        adata = self.result.adata
        rates = adata.layers["bmw_rate"][np.ix_(self.cells, self.columns)].astype(float)
        shapes = adata.obsm["bmw_shape"][np.ix_(self.cells, self.places)].astype(float)
        counts = self.truth.astype(float).clip(0)
        if self.result.info["transform"] != "none":
            counts = np.expm1(counts) / adata.obsm["bmw_factor"][self.cells]
        # Single precision has moved whole numbers a little.
        slack, chance = 1e-5 * (1 + counts), shapes / (shapes + rates)
        at_most = betainc(shapes, np.floor(counts + slack) + 1, chance)
        below = np.where(counts > slack, betainc(shapes, np.ceil(counts - slack).clip(1), chance), 0)
        return np.maximum(1 - 2 * at_most, 2 * below - 1)


def score_table(result: Result) -> pd.DataFrame:
    if not result.has_baselines:
        names = np.zeros(0, object)
        return pd.DataFrame({"gene": names, "method": names, **dict.fromkeys(SCORE_COLUMNS, np.zeros(0))})
    held, tables = HeldOut(result), []
    baseline, scored = held.squared_errors("one_gene"), (~np.isnan(held.truth)).sum(axis=0)
    for method in METHODS:
        errors = held.squared_errors(method)
        scores = (
            errors[0] / scored,
            held.coverage(method, np.array([0.9]))[0],
            *_with_interval(1 - errors / baseline),
        )
        tables.append(
            pd.DataFrame(
                {"gene": held.genes, "method": method, **dict(zip(SCORE_COLUMNS, scores, strict=True))}
            )
        )
    return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)


def calibration(result: Result, gene: str | None = None) -> pd.DataFrame:
    """`method`, `nominal` and `coverage`, for one held-out gene or averaged over all."""
    held = HeldOut(result, None if gene is None else [gene])
    nominal = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99])
    coverage = {method: held.coverage(method, nominal).mean(axis=1) for method in METHODS}
    tables = [
        pd.DataFrame({"method": method, "nominal": nominal, "coverage": share})
        for method, share in coverage.items()
    ]
    return pd.concat(tables, ignore_index=True)


def verdict(result: Result) -> str:
    """One sentence on BMW against the strongest baseline, by their errors' ratio averaged over genes."""
    if not result.held_out_genes:
        return "Nothing was held out, so no prediction was tested."
    held = HeldOut(result)
    ours = held.squared_errors("bmw")
    ratios = {
        method: (ours / held.squared_errors(method)).mean(axis=1) for method in METHODS if method != "bmw"
    }
    rival = max(ratios, key=lambda method: ratios[method][0])
    name, (change, low, high) = _IN_A_SENTENCE[rival], _with_interval(1 - ratios[rival])
    figure = f"{_change(change, low, high)}, {_over(held.genes)}"
    if low >= LEAST_SHOWN:
        return f"BMW predicted best: against {name}, the strongest baseline, its squared error was {figure}."
    if high <= -LEAST_SHOWN:
        return f"{name[0].upper()}{name[1:]} predicted best: against it, BMW's squared error was {figure}."
    return (
        f"BMW and {name}, the strongest baseline, tie, since the interval of their difference includes zero: "
        f"BMW's squared error was {figure}."
    )


def barrier_effect(with_barriers: Result, without: Result) -> tuple[pd.DataFrame, str]:
    """How far the barriers lowered BMW's error for each gene held out in both fits, and a sentence on it."""
    genes = [gene for gene in with_barriers.held_out_genes if gene in without.held_out_genes]
    if not genes:
        raise BMWError("The two fits have no held-out gene in common. Hold some genes out, and fit again.")
    ours, theirs = HeldOut(with_barriers, genes), HeldOut(without, genes)
    if not np.array_equal(ours.cells, theirs.cells):
        raise BMWError("The two fits held out different cells. Fit again with the same hold-out shapes.")
    errors = ours.squared_errors("bmw"), theirs.squared_errors("bmw")
    scored = (~np.isnan(ours.truth)).sum(axis=0)
    reductions = 1 - errors[0] / errors[1]
    table = pd.DataFrame(
        {"gene": genes, "mse_with": errors[0][0] / scored, "mse_without": errors[1][0] / scored}
    )
    table["reduction"], table["reduction_low"], table["reduction_high"] = _with_interval(reductions)
    change, low, high = _with_interval(reductions.mean(axis=1))
    outcome = (
        "helped" if low >= LEAST_SHOWN else "did harm" if high <= -LEAST_SHOWN else "made no clear difference"
    )
    return (
        table,
        f"The barriers {outcome}: with them, the squared error was "
        f"{_change(change, low, high)}, {_over(genes)}.",
    )


def _with_interval(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first row, and the 90% interval of the rest."""
    low, high = np.quantile(values[1:], [0.05, 0.95], axis=0)
    return values[0], np.minimum(low, values[0]), np.maximum(high, values[0])


def _change(reduction: np.ndarray, low: np.ndarray, high: np.ndarray) -> str:
    word, first, last = ("lower", low, high) if reduction >= 0 else ("higher", -high, -low)
    return f"{abs(reduction):.1%} {word} (90% interval {first:.1%} to {last:.1%})"


def _over(genes: list[str]) -> str:
    return (
        "for the one held-out gene" if len(genes) == 1 else f"on average over {len(genes):,} held-out genes"
    )


def _halved(xy: np.ndarray, cells: np.ndarray, most: int) -> list[np.ndarray]:
    """Compact blocks of equal size, by halving along the longer side: at least four, given four cells."""
    if most == 1 or len(cells) < (2 if most > MOST_BLOCKS // 4 else 2 * FEWEST_CELLS_IN_BLOCK):
        return [cells]
    ordered = cells[np.argsort(xy[cells, np.ptp(xy[cells], axis=0).argmax()], kind="stable")]
    return [block for half in np.array_split(ordered, 2) for block in _halved(xy, half, most // 2)]
