"""The paper's simulations, ours beside theirs: `python -m benchmarks.accuracy`. All data are simulated."""

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg
from scipy.special import ndtri

from benchmarks import designs, horseshoe
from benchmarks.designs import Data, chain
from benchmarks.measuring import print_header, print_row
from bmw_engine.estimation.stages import estimate
from bmw_engine.gene_graph import GeneGraph
from bmw_engine.models import Paper
from bmw_engine.monitor import Monitor
from bmw_engine.parameters import Parameters
from bmw_engine.prediction.posterior import condition
from bmw_engine.summaries import Summary
from bmw_engine.threads import serial_blas


@dataclass(frozen=True)
class Setting:
    """`paper` holds RMSE over the oracle's, coverage, gain in %, and correlations for τ, V, θ and b."""

    make: Callable[..., Data]
    half: bool
    share: float
    paper: tuple[float, ...]


def _model(
    cells: int, genes: int, rho: tuple[float, float] = designs.STRONG
) -> Callable[[np.random.Generator], Data]:
    return partial(designs.from_model, cells, chain(genes), rho=rho)


SETTINGS = {
    "S1": Setting(_model(500, 8), True, 1.5, (0.939 / 0.935, 0.91, 53.0, 0.98, 0.96, 0.96, 0.84)),
    "S3": Setting(
        _model(500, 8, designs.WEAK), True, 1.5, (0.953 / 0.950, 0.90, -1.0, 0.98, 0.96, 0.96, 0.46)
    ),
    "S4": Setting(_model(800, 20), True, 1, (1.148 / 1.146, 0.91, 81.9, 0.98, 0.95, 0.94, 0.82)),
    "L1": Setting(_model(1200, 60), False, 1.5, (1.108 / 1.107, 0.90, 46.9, 0.98, 0.97, 0.97, 0.86)),
    "L2": Setting(_model(2000, 200), False, 1, (1.141 / 1.140, 0.90, 36.1, 0.99, 0.98, 0.97, 0.90)),
    "L3": Setting(_model(10_000, 100), False, 1, (1.124 / 1.123, 0.89, 49.1, 0.97, 0.99, 0.98, 0.88)),
    "P5": Setting(_model(2000, 800), False, 1, (1.151 / 1.150, 0.91, 50.4, 0.98, 0.97, 0.97, 0.90)),
    "A3": Setting(_model(300, 2000), False, 1, (1.166 / 1.163, 0.90, 25.1, 0.96, 0.86, 0.86, 0.69)),
    "M1": Setting(partial(designs.euclidean, 500, chain(5)), False, 0.5, (0.321 / 0.265, 0.93, 8.6)),
    "M2": Setting(partial(designs.coregionalised, 300), False, 0.7, (0.346 / 0.326, 0.79, 88.9)),
}
HORSESHOE_SHARE = 0.7


def _mean(data: Data, parameters: Parameters | None, hidden: np.ndarray) -> np.ndarray:
    """Predicts the hidden values; without parameters, by dense kriging with the true covariance."""
    if parameters is not None:
        return condition(
            data.domain, parameters, np.where(hidden, np.nan, data.values), Monitor(), 0.01
        ).mean[hidden]
    assert data.covariance is not None
    seen = ~hidden.T.ravel()
    known = data.covariance[np.ix_(seen, seen)] + data.sigma**2 * np.eye(seen.sum())
    mean = data.covariance[:, seen] @ linalg.solve(known, data.values.T.ravel()[seen], assume_a="pos")
    return mean.reshape(hidden.T.shape).T[hidden]


def _replicate(setting: Setting, random: np.random.Generator) -> list[float]:
    data = setting.make(random)
    refit = partial(estimate, data.domain, model=Paper(), monitor=Monitor())

    def error(parameters: Parameters | None, hidden: np.ndarray) -> float:
        return float(np.mean((_mean(data, parameters, hidden) - data.values[hidden]) ** 2))

    hidden = designs.scattered(data, random)
    visible = np.where(hidden, np.nan, data.values)
    fitted = refit(visible, data.graph)
    ours = fitted.parameters
    posterior = condition(fitted.domain, ours, visible, Monitor())
    misses = (posterior.mean - data.values)[hidden]
    coverage = np.mean(np.abs(misses) <= ndtri(0.95) * np.hypot(posterior.sd, ours.sigma)[hidden])
    figures = [np.sqrt(np.mean(misses**2) / error(data.truth, hidden)), coverage]

    hidden = designs.structured(data, setting.half)
    visible = np.where(hidden, np.nan, data.values)
    alone = error(refit(visible, GeneGraph.from_pairs(data.graph.genes, [])).parameters, hidden)
    figures += [
        100 * (1 - error(parameters, hidden) / alone)
        for parameters in (refit(visible, data.graph).parameters, data.truth)
    ]
    if data.truth is not None:
        found, truth = (Summary.of(parameters, fitted.statistics, 1.0) for parameters in (ours, data.truth))
        pairs = [(ours.tau, data.truth.tau), (found.variance, truth.variance)]
        pairs += [(found.microergodic, truth.microergodic), (ours.b, data.truth.b)]
        figures += [np.corrcoef(*pair)[0, 1] for pair in pairs]
    return figures


def _repeat(replicate: Callable[[np.random.Generator], object], seconds: float) -> np.ndarray:
    """Up to the paper's 50 replicates, and at least one, while the next is expected to fit in the time."""
    start, rows = time.monotonic(), []
    while len(rows) < 50 and (not rows or (time.monotonic() - start) * (1 + 0.5 / len(rows)) < seconds):
        rows.append(replicate(np.random.default_rng(len(rows))))
    return np.array(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("settings", nargs="*", default=[*SETTINGS, "H"])
    parser.add_argument("--minutes", type=float, default=15)
    arguments = parser.parse_args()
    unit = 60 * arguments.minutes / (sum(setting.share for setting in SETTINGS.values()) + HORSESHOE_SHARE)
    print("Means over replicates, with the paper's in brackets.")
    print_header(
        "Setting",
        "Replicates",
        "RMSE / oracle",
        "Coverage",
        "Gain, %",
        "Oracle's gain, %",
        "τ",
        "V",
        "θ",
        "b",
    )
    for name in (name for name in arguments.settings if name != "H"):
        setting = SETTINGS[name]
        rows = _repeat(partial(_replicate, setting), unit * setting.share)
        ours, paper = rows.mean(axis=0), setting.paper
        spread = f" ± {rows[:, 2].std(ddof=1) / np.sqrt(len(rows)):.1f}" if len(rows) > 1 else ""
        cells = [f"{ours[0]:.4f} ({paper[0]:.3f})", f"{ours[1]:.3f} ({paper[1]:.2f})"]
        cells += [f"{ours[2]:.1f}{spread} ({paper[2]:.1f})", f"{ours[3]:.1f}"]
        recovered = [f"{mine:.3f} ({theirs:.2f})" for mine, theirs in zip(ours[4:], paper[3:], strict=True)]
        print_row([name, len(rows), *cells, *(recovered or ["–"] * 4)])
    if "H" in arguments.settings:
        rows = _repeat(horseshoe.replicate, unit * HORSESHOE_SHARE)
        ours, euclidean = rows.mean(axis=0)
        print_header(
            "Setting",
            "Replicates",
            "Pruned graph, MSE",
            "Euclidean Matérn, MSE",
            "Ratio (target: at most 0.5)",
        )
        print_row(
            [
                "H",
                len(rows),
                f"{ours:.3f} (0.082)",
                f"{euclidean:.3f} (0.182)",
                f"{ours / euclidean:.2f} (0.45)",
            ]
        )


if __name__ == "__main__":
    with serial_blas():
        main()
