"""Recovery of the gene graph in the paper's G1 to G4: `python -m benchmarks.graphs`. All data are simulated.

An area under the curve ranks all pairs of genes, so an edge that the screen misses counts against the sampler.
"""

import itertools
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from sklearn.covariance import graphical_lasso
from sklearn.metrics import roc_auc_score

from benchmarks import designs
from benchmarks.designs import Data
from benchmarks.measuring import print_header, print_row
from bmw_engine import screen
from bmw_engine.estimation.stages import fit
from bmw_engine.gene_graph import GeneGraph
from bmw_engine.likelihood.information import edge_information
from bmw_engine.likelihood.objective import Objective
from bmw_engine.monitor import Monitor
from bmw_engine.sampler.runs import Options, sample_edges
from bmw_engine.threads import serial_blas
from bmw_explorer.analysis.edges import screened

REPLICATES = 3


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
    "G1: blocks": Setting(partial(designs.coregionalised, 300), "0.999"),
    "G2: Euclidean": Setting(_euclidean, "0.901"),
    "G3: 16 edges": Setting(partial(_model, 40, 16, 2), "0.92–0.95"),
    "G3: 40 edges": Setting(partial(_model, 40, 40, 2), "0.92–0.95"),
    "G3: 80 edges": Setting(partial(_model, 40, 80, 3), "0.92–0.95"),
    **{
        f"G4: p = {genes}": Setting(partial(_model, genes, genes, 2), paper, all_pairs=False)
        for genes, paper in ((40, "0.94"), (80, "0.93"), (160, "0.89"), (320, "0.91"))
    },
}


def sampler_for(data: Data, graph: GeneGraph, tissue: bool = False) -> Callable[..., np.ndarray]:
    """Fit the candidates. The function returned takes the sampler's options and gives the probabilities."""
    values = data.values - data.values.mean(axis=0)
    fitted = fit(data.domain, values / values.std(), graph, tissue=tissue, monitor=Monitor())
    inputs = (
        fitted.statistics,
        fitted.parameters,
        edge_information(Objective(fitted.statistics), fitted.parameters, tissue),
    )
    return lambda **options: (
        sample_edges(*inputs, tissue, replace(Options(), **options), Monitor()).probability
    )


def _candidates(data: Data, model: str) -> GeneGraph:
    return screened(screen.covariance(data.values), np.arange(data.graph.genes), len(data.values), model)


def _lasso_path(correlations: np.ndarray) -> np.ndarray:
    """Scores for each pair from the graphical lasso at several penalties, of which the best is reported."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        ridged = correlations + screen.RIDGE * np.eye(len(correlations))
        return np.abs(
            [graphical_lasso(ridged, penalty, enet_tol=1e-6, max_iter=30)[1] for penalty in (0.03, 0.1, 0.2)]
        )


def recover(setting: Setting, random: np.random.Generator) -> list[float]:
    data = setting.make(random)
    genes, upper = data.graph.genes, np.triu_indices(data.graph.genes, 1)
    graph = (
        GeneGraph.from_pairs(genes, list(itertools.combinations(range(genes), 2)))
        if setting.all_pairs
        else _candidates(data, "paper")
    )
    truth, scores, tested = np.zeros((3, genes, genes))
    truth[data.graph.parents, data.graph.children] = tested[graph.parents, graph.children] = 1
    scores[graph.parents, graph.children] = sampler_for(data, graph)()
    true, partial_correlations = truth[upper] > 0, screen.partial_correlations(screen.covariance(data.values))
    lasso = max(
        roc_auc_score(true, path[upper]) for path in _lasso_path(np.corrcoef(data.values.T.astype(float)))
    )
    areas = [
        roc_auc_score(true, scores[upper]),
        lasso,
        roc_auc_score(true, np.abs(partial_correlations[upper])),
    ]
    return [
        *areas,
        scores[upper][true].mean(),
        scores[(tested > 0) & (truth == 0)].mean(),
        tested[upper][true].mean(),
    ]


def main() -> None:
    print_header(
        "Setting",
        "Paper's AUC",
        "Our AUC",
        "Graphical lasso",
        "Screen alone",
        "True edges",
        "Absent candidates",
        "Screen's recall",
    )
    for name, setting in SETTINGS.items():
        rows = [recover(setting, np.random.default_rng(seed)) for seed in range(REPLICATES)]
        print_row([name, setting.paper, *(f"{figure:.3f}" for figure in np.mean(rows, axis=0))])

    print_header(
        "Independent smooth genes",
        "Pairs with correlation p < 0.05",
        "Candidates",
        "Above 0.5 (target: under 1%)",
    )
    for model, every in (("paper", True), ("paper", False), ("tissue", False)):
        correlated, probabilities = [], []
        for seed in range(REPLICATES if every or model == "tissue" else 5 * REPLICATES):
            data = designs.from_model(1200, GeneGraph.from_pairs(40, []), np.random.default_rng(seed))
            correlated += list(
                np.abs(np.corrcoef(data.values.T)[np.triu_indices(40, 1)]) > 1.96 / np.sqrt(1200)
            )
            pairs = GeneGraph.from_pairs(40, list(itertools.combinations(range(40), 2)))
            probabilities += list(
                sampler_for(data, pairs if every else _candidates(data, model), model == "tissue")()
            )
        name = f"{model}, {'all pairs' if every else 'screened'}"
        print_row(
            [
                name,
                f"{np.mean(correlated):.0%}",
                len(probabilities),
                f"{np.mean(np.array(probabilities) > 0.5):.2%}",
            ]
        )


if __name__ == "__main__":
    with serial_blas():
        main()
