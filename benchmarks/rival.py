"""The graphical Matérn beside us on S1, M1 and M2, all simulated: `python -m benchmarks.rival`.

Every method is given the true gene graph, and predicts 45% of the values, hidden at random. The paper does
not say how smooth the fields of M1 and M2 are, so they are run rougher, and noisier, too. Three further rows
tell the fit's share of a loss from the model's and from the cell graph's.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from benchmarks import dense_bmw, designs, graphical_matern
from benchmarks.accuracy import SETTINGS
from benchmarks.designs import SIGNAL_TO_NOISE, Data
from benchmarks.graphical_matern import krige
from benchmarks.measuring import print_header, print_row
from bmw_engine import Monitor, Paper, Tissue
from bmw_engine.estimation.stages import estimate
from bmw_engine.models import Model
from bmw_engine.parameters import Parameters
from bmw_engine.prediction.posterior import condition
from bmw_engine.threads import serial_blas

# The mean and sd, each (n, p), of a new measurement wherever the given values are NaN.
Prediction = tuple[np.ndarray, np.ndarray]
# The paper's RMSE: of the oracle, the graphical Matérn and BMW.
PAPER = {"S1": (0.935, 1.231, 0.939), "M1": (0.265, 0.283, 0.321), "M2": (0.326, 1.601, 0.346)}


def _conditioned(data: Data, parameters: Parameters, visible: np.ndarray) -> Prediction:
    posterior = condition(data.domain, parameters, visible, Monitor())
    return posterior.mean, np.hypot(posterior.sd, parameters.sigma)


def _oracle(data: Data, visible: np.ndarray) -> Prediction:
    if data.truth is not None:
        return _conditioned(data, data.truth, visible)
    return krige(data.covariance, np.full(visible.size, data.sigma), visible)


def _graphical_matern(data: Data, visible: np.ndarray) -> Prediction:
    pairs = list(zip(data.graph.parents.tolist(), data.graph.children.tolist(), strict=True))
    return graphical_matern.fit(data.xy, visible, pairs).predict(visible)


def _bmw(model: Model, data: Data, visible: np.ndarray, sees_all: bool = False) -> Prediction:
    fitted = estimate(data.domain, data.values if sees_all else visible, data.graph, model, monitor=Monitor())
    return _conditioned(replace(data, domain=fitted.domain), fitted.parameters, visible)


def _on_graph(data: Data, visible: np.ndarray, likeliest: bool) -> Prediction:
    eigenvalues, vectors = np.linalg.eigh(data.domain.graph.laplacian.toarray())
    if likeliest:
        start = estimate(data.domain, data.values, data.graph, Paper(), monitor=Monitor()).parameters
        spectra, sigma = dense_bmw.likeliest_spectra(eigenvalues.clip(0), vectors.T @ data.values, start)
    else:
        spectra, sigma = dense_bmw.closest_spectra(vectors, data.covariance), data.sigma
    return krige(dense_bmw.covariance_of(vectors, spectra), np.full(visible.size, sigma), visible)


METHODS: dict[str, Callable[[Data, np.ndarray], Prediction]] = {
    "Oracle": _oracle,
    "Graphical Matérn": _graphical_matern,
    "BMW, paper": partial(_bmw, Paper()),
    "BMW, tissue": partial(_bmw, Tissue()),
}
BOUNDS: dict[str, Callable[[Data, np.ndarray], Prediction]] = {
    "BMW, paper, fitted to the hidden values too": partial(_bmw, Paper(), sees_all=True),
    "The same by dense maximum likelihood": partial(_on_graph, likeliest=True),
    "The truth's closest process on the cell graph": partial(_on_graph, likeliest=False),
}


def _noisier(data: Data, random: np.random.Generator) -> Data:
    """The same fields, with a noise that has a tenth of their variance."""
    sigma = data.sigma * np.sqrt(SIGNAL_TO_NOISE)
    more = np.sqrt(sigma**2 - data.sigma**2) * random.standard_normal(data.values.shape)
    return replace(data, values=(data.values + more).astype(np.float32), sigma=sigma)


def _replicate(name: str, variant: str, seed: int) -> dict[str, list[float]]:
    """Each method's RMSE, that over the oracle's, its coverage and its seconds."""
    random = np.random.default_rng(seed)
    data = SETTINGS[name].make(random, **({"smoothness": 0.5} if variant == "rougher" else {}))
    hidden = designs.scattered(data, random)
    data = _noisier(data, random) if variant == "noisier" else data
    visible, figures = np.where(hidden, np.nan, data.values), {}
    for method, predict in (METHODS if data.truth or variant else METHODS | BOUNDS).items():
        start = time.process_time()
        mean, sd = predict(data, visible)
        misses = np.abs(mean - data.values)[hidden]
        error = np.sqrt(np.mean(misses**2))
        oracle = figures["Oracle"][0] if figures else error
        coverage = np.mean(misses <= ndtri(0.95) * sd[hidden])
        figures[method] = [error, error / oracle, coverage, time.process_time() - start]
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("settings", nargs="*", default=list(PAPER))
    parser.add_argument("--replicates", type=int, default=4)
    arguments = parser.parse_args()
    # The kernels are loaded before anything is timed.
    small = designs.from_model(100, designs.chain(2), np.random.default_rng(0))
    _bmw(Tissue(), small, np.where(designs.scattered(small, np.random.default_rng(0)), np.nan, small.values))
    print(f"Means over {arguments.replicates} replicates ± their standard error; the paper's in brackets.")
    print_header("Setting", "Method", "RMSE", "RMSE / oracle", "Coverage", "CPU seconds")
    for name in arguments.settings:
        theirs = dict(zip(METHODS, PAPER[name], strict=False))
        for variant in ("",) if name == "S1" else ("", "rougher", "noisier"):
            runs = [_replicate(name, variant, seed) for seed in range(arguments.replicates)]
            for method in runs[0]:
                rows = np.array([run[method] for run in runs])
                error, relative, coverage, seconds = rows.mean(axis=0)
                spread = rows[:, 1].std() / np.sqrt(max(len(rows) - 1, 1))
                cells = [f"{error:.3f}", f"{relative:.2f} ± {spread:.2f}"]
                if method in theirs and not variant:
                    cells[0] += f" ({theirs[method]:.3f})"
                    cells[1] += f" ({theirs[method] / theirs['Oracle']:.2f})"
                print_row([f"{name} {variant}".strip(), method, *cells, f"{coverage:.2f}", f"{seconds:.1f}"])


if __name__ == "__main__":
    with serial_blas():
        main()
