"""BMW beside MEFISTO, from the mofapy2 package, on the paper's hold-outs: `python -m benchmarks.peer`."""

import contextlib
import io
import time

import numpy as np
from mofapy2.run.entry_point import entry_point

from benchmarks import designs
from benchmarks.measuring import print_header, print_row
from bmw_engine import Paper, fit
from bmw_explorer.analysis.warm_up import warm_up


def bmw(data: designs.Data, visible: np.ndarray) -> np.ndarray:
    """With screened candidates, since the peer is not told the true graph either."""
    return fit(data.domain.graph, visible, Paper()).posterior().mean


def mefisto(data: designs.Data, visible: np.ndarray) -> np.ndarray:
    """With as many factors as genes, up to ten, and the package's defaults otherwise."""
    with contextlib.redirect_stdout(io.StringIO()):
        model = entry_point()
        model.set_data_options(center_groups=False)
        model.set_data_matrix([[visible.astype(float)]], likelihoods=["gaussian"])
        model.set_covariates([data.xy])
        model.set_model_options(factors=min(visible.shape[1], 10))
        model.set_train_options(seed=0)
        model.set_smooth_options()
        model.build()
        model.run()
    nodes = model.model.nodes
    return nodes["Z"].getExpectation() @ nodes["W"].getExpectation()[0].T


if __name__ == "__main__":
    warm_up()
    random = np.random.default_rng(0)
    print_header("Simulated data, 45% held out", "BMW time", "MEFISTO time", "BMW RMSE", "MEFISTO RMSE")
    for name, data in (
        ("S1, 100 × 8: from the BMW model", designs.from_model(100, designs.chain(8), random)),
        ("M2, 100 × 20: from a factor model", designs.coregionalised(100, random)),
    ):
        hidden, times, errors = designs.scattered(data, random), [], []
        for method in (bmw, mefisto):
            start = time.perf_counter()
            mean = method(data, np.where(hidden, np.nan, data.values))
            times.append(f"{time.perf_counter() - start:.1f} s")
            errors.append(f"{np.sqrt(np.mean((mean - data.values)[hidden] ** 2)):.3f}")
        print_row([name, *times, *errors])
