"""The paper's G1 to G4, on simulated data: `python -m benchmarks.graphs [G1 ...]`.

An area under the curve ranks all pairs of genes, so an edge that the screen misses counts against the
sampler.
"""

import itertools
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from bmw_explorer.analysis.edges import screened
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
from bmw_engine.sampler.runs import EdgePosterior, Options, learn_inclusion, sample_edges
from bmw_engine.threads import serial_blas

REPLICATES = 3
# The paper tunes G4's screen for recall but gives no constants. These are the most parents and the threshold.
FOR_RECALL = (30, 0.01)


@dataclass(frozen=True)
class Setting:
    make: Callable[[np.random.Generator], Data]
    paper: str
    all_pairs: bool = True
    replicates: int = REPLICATES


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
        f"G4: p = {genes}": Setting(
            partial(_model, genes, genes, 2), paper, False, REPLICATES if genes < 100 else 1
        )
        for genes, paper in ((40, "0.94"), (80, "0.93"), (160, "0.89"), (320, "0.91"))
    },
}


def sampler_for(data: Data, graph: GeneGraph, tissue: bool = False) -> Callable[..., np.ndarray]:
    """Fit the candidates. The function returned samples them, with the paper's prior or a learned one."""
    values = data.values - data.values.mean(axis=0)
    fitted = fit(data.domain, values / values.std(), graph, tissue=tissue, monitor=Monitor())
    inputs = (
        fitted.statistics,
        fitted.parameters,
        edge_information(Objective(fitted.statistics), fitted.parameters, tissue),
    )

    def run(options: Options) -> EdgePosterior:
        return sample_edges(*inputs, tissue, options, Monitor())

    def probabilities(learned: bool = False) -> np.ndarray:
        pairs = graph.genes * (graph.genes - 1) // 2
        return run(
            Options(inclusion=learn_inclusion(run, Options(), pairs)) if learned else Options()
        ).probability

    return probabilities


def _all_pairs(genes: int) -> GeneGraph:
    return GeneGraph.from_pairs(genes, list(itertools.combinations(range(genes), 2)))


def _candidates(data: Data, model: str, *limits: float) -> GeneGraph:
    return screened(
        screen.covariance(data.values), np.arange(data.graph.genes), len(data.values), model, *limits
    )


def _lasso_path(correlations: np.ndarray) -> np.ndarray:
    """Scores for each pair from the graphical lasso at several penalties, of which the best is reported."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        ridged = correlations + screen.RIDGE * np.eye(len(correlations))
        return np.abs([graphical_lasso(ridged, penalty, max_iter=20)[1] for penalty in (0.05, 0.1, 0.2)])


def recover(setting: Setting, random: np.random.Generator) -> list[float]:
    """For each model: the area, and the mean probability of true edges and of absent candidates. Then the
    areas of the graphical lasso and of the screen's partial correlations."""
    data, figures = setting.make(random), []
    genes, upper = data.graph.genes, np.triu_indices(data.graph.genes, 1)
    truth = np.zeros((genes, genes), bool)
    truth[data.graph.parents, data.graph.children] = True
    for tissue in (False, True):
        graph = (
            _all_pairs(genes)
            if setting.all_pairs
            else _candidates(data, "tissue" if tissue else "paper", *FOR_RECALL)
        )
        scores, probabilities = np.zeros((genes, genes)), sampler_for(data, graph, tissue)()
        scores[graph.parents, graph.children], true = probabilities, truth[graph.parents, graph.children]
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


def main() -> None:
    print("Each model has its area, then the mean probability of true edges and of absent candidates.")
    print_header("Setting", "The paper", "Paper model", "Tissue model", "Graphical lasso", "Screen alone")
    for name, setting in SETTINGS.items():
        if not name.startswith(tuple(sys.argv[1:]) or "G"):
            continue
        rows = np.mean(
            [recover(setting, np.random.default_rng(seed)) for seed in range(setting.replicates)], axis=0
        )
        ours = ["{:.3f} ({:.2f}, {:.2f})".format(*figures) for figures in (rows[:3], rows[3:6])]
        print_row([name, setting.paper, *ours, f"{rows[6]:.3f}", f"{rows[7]:.3f}"])

    print_header(
        "Independent smooth genes",
        "Pairs with correlation p < 0.05",
        "Candidates",
        "Above 0.5 (target: under 1%)",
        "With the paper's prior",
    )
    for model, every in (("paper", True), ("paper", False), ("tissue", False)):
        correlated, probabilities = [], []
        for seed in range(REPLICATES if every or model == "tissue" else 5 * REPLICATES):
            data = designs.from_model(1200, GeneGraph.from_pairs(40, []), np.random.default_rng(seed))
            correlated += list(
                np.abs(np.corrcoef(data.values.T)[np.triu_indices(40, 1)]) > 1.96 / np.sqrt(1200)
            )
            sampler = sampler_for(
                data, _all_pairs(40) if every else _candidates(data, model), model == "tissue"
            )
            probabilities += zip(sampler(learned=True), sampler(), strict=True)
        name = f"{model}, {'all pairs' if every else 'screened'}"
        print_row(
            [
                name,
                f"{np.mean(correlated):.0%}",
                len(probabilities),
                *(f"{share:.2%}" for share in np.mean(np.array(probabilities) > 0.5, axis=0)),
            ]
        )


if __name__ == "__main__":
    with serial_blas():
        main()
