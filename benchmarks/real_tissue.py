"""Co-kriging on real sections, and their times: `python -m benchmarks.real_tissue`, with BMW_TEST_DATA set.

The protocol: log1p, the 120 genes that vary most outside the band, the middle third of the cells held out,
and every third of the top 36 genes predicted in turn.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import shapely
from bmw_explorer.analysis.edges import screened
from scipy import sparse
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import RidgeCV

from benchmarks.measuring import print_header, print_row, real_sections, run_command
from bmw_engine.domain import Domain
from bmw_engine.estimation.stages import fit
from bmw_engine.likelihood.information import edge_information
from bmw_engine.likelihood.objective import Objective
from bmw_engine.monitor import Monitor
from bmw_engine.sampler.runs import Options, sample_edges
from bmw_engine.screen import covariance
from bmw_engine.spectral.domain import SpectralDomain
from bmw_engine.threads import serial_blas
from bmw_explorer.analysis.fitting import fit_section
from bmw_explorer.analysis.preparation import choose_genes
from bmw_explorer.readers import read_section
from bmw_explorer.results.result import read_result
from bmw_explorer.section import Section
from bmw_explorer.settings import Settings
from bmw_explorer.shapes import Shape

TARGETED = (
    "osmfish_cortex_codeluppi",
    "merfish_hypothalamus_moffitt",
    "seqfish_embryo_lohoff",
    "visium_mouse_brain",
)
OTHERS = ("merfish_hypothalamus_moffitt_counts", "starmap_visual_cortex_1020", "slideseq_ovary_mantri")


def compare(section: Section, axis: int, transform: str, trees: bool) -> list[float]:
    """One row of the table: ratios of errors, the gain and the coverage, each a mean over genes."""
    low, high = section.xy.min(axis=0) - 1, section.xy.max(axis=0) + 1
    low[axis], high[axis] = np.quantile(section.xy[:, axis], [1 / 3, 2 / 3])
    band = (section.xy[:, axis] >= low[axis]) & (section.xy[:, axis] <= high[axis])
    logged = sparse.csr_array(section.values[np.flatnonzero(~band)]).astype(float).log1p()
    genes = section.genes[
        np.argsort(logged.mean(axis=0) ** 2 - logged.power(2).mean(axis=0), kind="stable")[:120]
    ]
    settings = Settings(
        transform=transform,
        genes=tuple(genes),
        hold_out=tuple(genes[:36:3]),
        in_turn=True,
        edge_probabilities=False,
    )
    result = fit_section(section, (Shape(shapely.box(*low, *high), "hold_out"),), settings)
    scores, values = result.scores.set_index(["method", "gene"]), result.adata.X.astype(float)

    def errors(model: RidgeCV | HistGradientBoostingRegressor) -> np.ndarray:
        squares = []
        for column in result.genes.get_indexer(result.held_out_genes):
            others, target = np.delete(values, column, axis=1), values[:, column]
            squares.append(
                np.mean((model.fit(others[~band], target[~band]).predict(others[band]) - target[band]) ** 2)
            )
        return np.array(squares)

    ridge, ours = errors(RidgeCV(alphas=np.logspace(-1, 5, 13))), scores.loc["bmw"]
    boosted = errors(HistGradientBoostingRegressor(early_stopping=True, random_state=0)) if trees else np.nan
    ratios = [
        ours["mse"] / ridge,
        ours["mse"] / scores.loc["ridge"]["mse"],
        scores.loc["factor"]["mse"] / ridge,
    ]
    return [*map(np.mean, [*ratios, boosted / ridge]), ours["reduction"].mean(), ours["coverage"].mean()]


def accuracy() -> None:
    sections = {name: read_section(real_sections() / f"{name}.h5ad") for name in TARGETED + OTHERS}
    for title, axis, transform in (
        ("x band, log1p", 0, "log1p"),
        ("x band, auto", 0, "auto"),
        ("y band, log1p", 1, "log1p"),
    ):
        print_header(
            title,
            "BMW / ridge",
            "BMW / built-in ridge",
            "Factor / ridge",
            "Trees / ridge",
            "Gain on one gene",
            "Coverage",
        )
        rows = []
        for name, section in sections.items():
            rows.append(compare(section, axis, transform, trees=title == "x band, log1p"))
            print_row([name, *(f"{figure:.3f}".replace("nan", "–") for figure in rows[-1])])
        print_row(
            [
                "Mean of the first four",
                *(f"{figure:.3f}".replace("nan", "–") for figure in np.mean(rows[:4], axis=0)),
            ]
        )


def times() -> None:
    print_header(
        "Defaults",
        "Size",
        "Candidates",
        "Without the sampler (30 s)",
        "With it (60 s)",
        "Memory",
        "Runs disagree",
    )
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "result.h5ad"
        for name in TARGETED + OTHERS:
            words = ("fit", real_sections() / f"{name}.h5ad", "--out", out)
            quick, whole = run_command(*words, "--no-edge-probabilities"), run_command(*words)
            result = read_result(out)
            size = "{:,} × {}".format(*result.adata.shape) + (
                "" if result.info["diagnostics"]["converged"] else ", not converged"
            )
            cells = [f"{quick.seconds:.1f} s", f"{whole.seconds:.1f} s", f"{whole.gigabytes:.2f} GB"]
            print_row(
                [name, size, f"{len(result.edges):,}", *cells, f"{result.edges['runs_disagree'].mean():.1%}"]
            )


def approximation() -> None:
    """The sampler for large components against the exact one, on 60 genes, where both run."""
    print_header(
        "Section", "Mean difference in probability", "Same side of 0.5", "The same, exact with another seed"
    )
    for name in TARGETED:
        section = read_section(real_sections() / f"{name}.h5ad")
        values = np.log1p(section.columns(choose_genes(section, (), Settings(genes=60))))
        values = (values - values.mean(axis=0))[:, np.argsort(-values.var(axis=0))]
        graph = screened(covariance(values), np.arange(values.shape[1]), len(values), "tissue")
        with serial_blas():
            fitted = fit(
                SpectralDomain(Domain.from_points(section.xy)),
                values / values.std(),
                graph,
                tissue=True,
                monitor=Monitor(),
            )
            information = edge_information(Objective(fitted.statistics), fitted.parameters, True)
            exact, rough, again = (
                sample_edges(
                    fitted.statistics, fitted.parameters, information, True, options, Monitor()
                ).probability
                for options in (Options(), Options(exact_limit=0), Options(seed=1))
            )
        agreement = [f"{np.mean((other > 0.5) == (exact > 0.5)):.1%}" for other in (rough, again)]
        print_row([name, f"{np.abs(rough - exact).mean():.3f}", *agreement])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["accuracy", "times", "approximation"])
    for part in parser.parse_args().parts:
        {"accuracy": accuracy, "times": times, "approximation": approximation}[part]()
