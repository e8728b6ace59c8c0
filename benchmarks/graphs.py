"""The paper's G1 to G4, on simulated data: `python -m benchmarks.graphs [G1 ... independent]`.

An area under the curve ranks all pairs of genes, so an edge that the screen misses counts against the
sampler.
"""

import itertools
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from sklearn.covariance import graphical_lasso
from sklearn.metrics import roc_auc_score

from benchmarks import designs
from benchmarks.designs import Data
from benchmarks.measuring import print_header, print_row
from bmw_engine import Paper, Tissue, fit, screen
from bmw_engine.gene_graph import GeneGraph

REPLICATES = 3
# The paper tunes G4's screen for recall but gives no constants.
FOR_RECALL = {"most_parents": 30, "threshold": 0.01}
PAPER_PRIOR = 0.2


@dataclass(frozen=True)
class Setting:
    make: Callable[[np.random.Generator], Data]
    paper: str
    all_pairs: bool = True


def _model(genes: int, edges: int, most_parents: int, random: np.random.Generator) -> Data:
    return designs.from_model(1200, designs.random_graph(genes, edges, most_parents, random), random)


def _euclidean(random: np.random.Generator) -> Data:
    return designs.euclidean(500, designs.random_graph(20, 20, 2, random), random)


SETTINGS = {
    "G1: one field a block": Setting(partial(designs.coregionalised, 300, fields=1), "0.999"),
    "G1: two fields a block": Setting(partial(designs.coregionalised, 300), "0.999"),
    "G2: Euclidean": Setting(_euclidean, "0.901"),
    "G3: 16 edges": Setting(partial(_model, 40, 16, 2), "0.92–0.95"),
    "G3: 40 edges": Setting(partial(_model, 40, 40, 2), "0.92–0.95"),
    "G3: 80 edges": Setting(partial(_model, 40, 80, 3), "0.92–0.95"),
    **{
        f"G4: p = {genes}": Setting(partial(_model, genes, genes, 2), paper, False)
        for genes, paper in ((40, "0.94"), (80, "0.93"), (160, "0.89"), (320, "0.91"))
    },
}


def sampled(data: Data, kind: type[Paper | Tissue], all_pairs: bool, **options: object) -> pd.DataFrame:
    pairs = list(itertools.combinations(range(data.graph.genes), 2)) if all_pairs else None
    model = kind(edges=pairs, order="given", common_scale=True, **options)
    return fit(data.domain.graph, data.values, model).edge_probabilities()


def _lasso_path(correlations: np.ndarray) -> np.ndarray:
    """Scores for each pair from the graphical lasso at several penalties, of which the best is reported."""
    path = []
    for penalty in (0.05, 0.1, 0.2):
        # Its solver can break down at a small penalty, and is then given a larger ridge.
        for ridge in screen.RIDGE * np.array([1, 3, 10]):
            with warnings.catch_warnings(), suppress(FloatingPointError):
                warnings.simplefilter("ignore")
                path.append(
                    graphical_lasso(correlations + ridge * np.eye(len(correlations)), penalty, max_iter=20)[1]
                )
                break
    return np.abs(path)


def recover(setting: Setting, random: np.random.Generator) -> list[float]:
    """For each model: the area, and the mean probability of true edges and of absent candidates. Then the
    areas of the graphical lasso and of the screen's partial correlations."""
    data, figures = setting.make(random), []
    genes, upper = data.graph.genes, np.triu_indices(data.graph.genes, 1)
    truth = np.zeros((genes, genes), bool)
    truth[data.graph.parents, data.graph.children] = True
    as_published = {"edge_prior": PAPER_PRIOR, **FOR_RECALL}
    for kind, options in (
        (Paper, as_published),
        (Paper, {**as_published, "refit": True}),
        (Tissue, {}),
    ):
        edges, scores = sampled(data, kind, setting.all_pairs, **options), np.zeros((genes, genes))
        ends, probabilities = (edges["parent"], edges["child"]), edges["probability"].to_numpy()
        scores[ends], true = probabilities, truth[ends]
        figures += [
            roc_auc_score(truth[upper], scores[upper]),
            probabilities[true].mean(),
            probabilities[~true].mean(),
        ]
    lasso = max(
        roc_auc_score(truth[upper], path[upper])
        for path in _lasso_path(np.corrcoef(data.values.T.astype(float)))
    )
    alone = np.abs(screen.partial_correlations(screen.covariance(data.values)))
    return [*figures, lasso, roc_auc_score(truth[upper], alone[upper])]


def recovery(names: tuple[str, ...]) -> None:
    print("Each model has its area, then the mean probability of true edges and of absent candidates.")
    print_header(
        "Setting", "The paper", "Paper model", "With refit", "Tissue", "Graphical lasso", "Screen alone"
    )
    for name, setting in SETTINGS.items():
        if not name.startswith(names):
            continue
        rows = np.mean([recover(setting, np.random.default_rng(seed)) for seed in range(REPLICATES)], axis=0)
        ours = ["{:.3f} ({:.2f}, {:.2f})".format(*figures) for figures in rows[:9].reshape(3, 3)]
        print_row([name, setting.paper, *ours, f"{rows[9]:.3f}", f"{rows[10]:.3f}"])


def independent() -> None:
    """40 smooth genes with no edge. The target is under 1% of the candidates above 0.5."""
    print_header(
        "Model", "Pairs with correlation p < 0.05", "Candidates", "Above 0.5", "With the paper's prior"
    )
    for kind, every in ((Paper, True), (Paper, False), (Tissue, False)):
        correlated, probabilities = [], []
        for seed in range(REPLICATES):
            data = designs.from_model(1200, GeneGraph.from_pairs(40, []), np.random.default_rng(seed))
            correlations = np.corrcoef(data.values.T)[np.triu_indices(40, 1)]
            correlated += list(np.abs(correlations) > 1.96 / np.sqrt(1200))
            runs = (
                sampled(data, kind, every, edge_prior=prior)["probability"] for prior in (None, PAPER_PRIOR)
            )
            probabilities += zip(*runs, strict=True)
        shares = [f"{share:.2%}" for share in np.mean(np.array(probabilities) > 0.5, axis=0)]
        name = f"{kind.__name__}, {'all pairs' if every else 'screened'}"
        print_row([name, f"{np.mean(correlated):.0%}", len(probabilities), *shares])


if __name__ == "__main__":
    asked = tuple(sys.argv[1:]) or ("G", "independent")
    recovery(asked)
    if "independent" in asked:
        independent()
