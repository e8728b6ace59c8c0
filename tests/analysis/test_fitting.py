import json
import threading
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import sparse

import bmw_explorer
from bmw_engine.gene_graph import GeneGraph
from bmw_engine.monitor import Cancelled, Monitor
from bmw_engine.parameters import Parameters
from bmw_explorer.analysis.correlation import correlation_from
from bmw_explorer.analysis.fitting import fit_section
from bmw_explorer.readers import section_from_anndata
from bmw_explorer.readers.shapes.files import shapes_from_geojson
from bmw_explorer.results.result import Result
from bmw_explorer.settings import Settings
from tests import dense_reference as dense
from tests.factories import BAND, WALL, counts_section, geojson

SECTION = counts_section()
IN_BAND = np.abs(SECTION.obsm["spatial"][:, 0] - 50) <= 10


def fit(adata=SECTION, **options):
    return bmw_explorer.fit(adata, **{"edge_probabilities": False, **options})


def dense_covariance(result):
    """Rebuilt from nothing but what the result file holds."""
    edges, position = result.uns["bmw"]["edges"], result.var_names.get_indexer
    graph = GeneGraph(result.n_vars, position(edges["parent"]), position(edges["child"]))
    genes = [result.var[f"bmw_{name}"].to_numpy() for name in ("kappa", "alpha", "tau", "sigma")]
    parameters = Parameters(graph, *genes, edges["b"].to_numpy(), edges["c"].to_numpy())
    return dense.latent_covariance(result.obsp["bmw_laplacian"].toarray(), parameters)


@pytest.mark.parametrize("model", ["paper", "tissue"])
@pytest.mark.parametrize("gaps", ["none", "missing", "held out"])
def test_the_result_agrees_with_a_dense_model_built_from_it(model, gaps):
    adata = SECTION[:, :4].copy()
    if gaps == "missing":
        adata.X[np.random.default_rng(0).random(adata.shape) < 0.3] = np.nan
    hold_out = ["g0", "g3"] if gaps == "held out" else []
    result = fit(adata, model=model, shapes=geojson(WALL, BAND), hold_out=hold_out, transform="log1p")
    info, center = result.uns["bmw"], result.var["bmw_center"].to_numpy()
    values = np.where(result.layers["bmw_held_out"], np.nan, (result.X - center) / info["scale"])
    mean, sd, likelihood = dense.condition(
        dense_covariance(result), result.var["bmw_sigma"].to_numpy(), values
    )
    assert np.abs((result.layers["bmw_mean"] - center) / info["scale"] - mean).max() < 0.005
    assert np.sqrt(np.mean((result.layers["bmw_sd"] / info["scale"] / sd - 1) ** 2)) < 0.1
    assert np.array_equal(result.layers["bmw_predicted"], np.isnan(values))
    assert info.get("log_likelihood") == (pytest.approx(likelihood, abs=0.5) if gaps == "none" else None)
    assert info["diagnostics"]["converged"]
    assert info["edges"]["c"].any() == (model == "tissue")


def test_correlation_matches_the_dense_model_and_stops_at_a_barrier():
    result = fit(SECTION[:, :4].copy(), shapes=geojson(WALL))
    own = dense_covariance(result).reshape(4, 400, 4, 400)[2, :, 2]
    spread = correlation_from(Result(result), "g2", 7)
    assert spread == pytest.approx(own[7] / np.sqrt(own.diagonal() * own[7, 7]), abs=0.01)
    above = SECTION.obsm["spatial"][:, 1] > 50
    assert not spread[above != above[7]].any()
    assert not result.obsp["bmw_laplacian"][above][:, ~above].nnz


def predictions(result, gene):
    view = Result(result)
    return np.concatenate(
        [np.ravel(view.prediction(method, gene)) for method in ("bmw", "one_gene", "ridge", "factor")]
    )


@pytest.mark.parametrize(
    ("model", "adjust_for"),
    [("paper", ()), ("tissue", ()), ("tissue", "side"), ("counts", ()), ("counts", "side")],
)
@pytest.mark.parametrize("replacement", [500.0, -3.5])
def test_held_out_values_reach_nothing(model, adjust_for, replacement):
    changed = SECTION.copy()
    changed.X[np.ix_(IN_BAND, [0, 3])] = replacement
    options = {"shapes": geojson(BAND), "hold_out": ["g0", "g3"], "genes": 5, "model": model}
    options |= {"adjust_for": adjust_for, "map_genes": "all"}
    before, after = (
        fit(adata, **options, edge_probabilities=True, sweeps=20) for adata in (SECTION, changed)
    )
    assert before.uns["bmw"]["transform"] == "normalize-log1p"
    assert before.var["bmw_mapped"].sum() == 3
    for layer in {"bmw_mean", "bmw_sd", "bmw_surprise"} | ({"bmw_rate"} if model == "counts" else set()):
        assert np.array_equal(before.layers[layer], after.layers[layer], equal_nan=True)
    for slot in before.obsm:
        assert np.array_equal(before.obsm[slot], after.obsm[slot], equal_nan=True)
    pd.testing.assert_frame_equal(before.uns["bmw"]["links"], after.uns["bmw"]["links"])
    assert np.array_equal(predictions(before, "g0"), predictions(after, "g0"), equal_nan=True)
    pd.testing.assert_frame_equal(before.var, after.var)
    pd.testing.assert_frame_equal(before.uns["bmw"]["edges"], after.uns["bmw"]["edges"])
    assert (before.uns["bmw"]["scores"]["mse"] < after.uns["bmw"]["scores"]["mse"]).all()


@pytest.mark.parametrize("model", ["tissue", "counts"])
@pytest.mark.parametrize("hold_out", [[], ["g0", "g2"]], ids=["all genes", "two genes"])
def test_in_turn_no_value_in_the_band_reaches_the_fit_or_its_own_prediction(hold_out, model):
    own, every = SECTION.copy(), SECTION.copy()
    own.X[IN_BAND, 0] = 300
    every.X[IN_BAND] = every.X[IN_BAND][::-1] * 3
    options = {
        "shapes": geojson(BAND),
        "hold_out": hold_out,
        "in_turn": True,
        "model": model,
        "adjust_for": "side",
    }
    before, after, scrambled = (fit(adata, **options) for adata in (SECTION, own, every))
    assert np.array_equal(predictions(before, "g0"), predictions(after, "g0"), equal_nan=True)
    assert not np.array_equal(predictions(before, "g2"), predictions(after, "g2"), equal_nan=True)
    pd.testing.assert_frame_equal(before.var, scrambled.var)
    for table in ("edges", "links"):
        pd.testing.assert_frame_equal(before.uns["bmw"][table], scrambled.uns["bmw"][table])
    borrowed = before.uns["bmw"]["borrowed"].query("gene == 'g0'").iloc[0]
    assert (borrowed["source"] in ("g2", "g4", "g6")) == (borrowed["sign"] == 1)


def test_auto_matches_scanpy_for_dense_and_sparse_counts_and_never_logs_twice():
    expected = SECTION.copy()
    sc.pp.normalize_total(expected)
    sc.pp.log1p(expected)
    as_sparse = SECTION.copy()
    as_sparse.X = sparse.csr_matrix(as_sparse.X)
    for adata in (SECTION, as_sparse, expected):
        before = adata.copy()
        assert np.abs(fit(adata, stage="vi").X - expected.X).max() < 1e-5
        assert (before.X != adata.X).sum() == 0
        assert adata.uns == before.uns


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
def test_the_most_spatial_genes_are_chosen_and_constant_ones_are_named(layout):
    adata = counts_section(genes=12)
    random = np.random.default_rng(1)
    adata.X[:, 4:10] = random.permuted(adata.X[:, 4:10], axis=0) * (random.random((400, 6)) < 0.1)
    adata.X[:, 10:] = [0, 4]
    adata.X = layout(adata.X)
    result = fit(adata, genes=5, transform="log1p", stage="vi", shapes=geojson(BAND), hold_out=["g7"])
    assert list(result.var_names) == ["g0", "g1", "g2", "g3", "g7"]
    assert any("constant" in note and "g10, g11" in note for note in result.uns["bmw"]["notes"])


def test_given_edges_replace_the_screen_and_none_means_independent_genes():
    edges = fit(edges=[("g6", "g0"), ("g0", "g1")], transform="log1p", edge_probabilities=True).uns["bmw"][
        "edges"
    ]
    assert list(zip(edges["parent"], edges["child"], strict=True)) == [("g6", "g0"), ("g0", "g1")]
    assert edges["probability"].round().tolist() == [1, 0]
    assert 0.3 < edges["strength_low"][0] < edges["strength"][0] < edges["strength_high"][0] < 1
    assert (edges["same_cell"] + edges["neighbourhood"]).tolist() == pytest.approx(edges["strength"].tolist())
    assert fit(edges=[], edge_probabilities=True).uns["bmw"]["edges"].empty


def test_the_sampler_says_when_gaps_make_it_approximate():
    adata = SECTION.copy()
    adata.X[np.random.default_rng(0).random(adata.shape) < 0.3] = np.nan
    info = fit(adata, model="paper", edge_probabilities=True, sweeps=40).uns["bmw"]
    assert "discounted" in info["sampler"]["approximation"]
    assert info["edges"]["probability"].max() > 0.9


def test_a_region_limits_the_fit_and_labels_act_as_barriers():
    assert list(fit(shapes=geojson(BAND, role="region"), stage="vi").obs_names) == list(
        SECTION.obs_names[IN_BAND]
    )
    for labels, islands in (([], 3), (["left"], 2), (["left", "right"], 1)):
        result = fit(barrier_column="side", barrier_labels=labels, stage="vi", genes=2)
        assert result.uns["bmw"]["diagnostics"]["islands"] == islands


def test_previews_come_in_order_and_change_nothing():
    section, settings, previews, reports = section_from_anndata(SECTION), Settings(sweeps=20), [], []
    watched = fit_section(section, (), settings, monitor=Monitor(reports.append), on_preview=previews.append)
    assert [(preview.info["stage"], "sampler" in preview.info) for preview in previews] == [
        ("vi", False),
        ("refine", False),
    ]
    assert (np.diff([report.fraction for report in reports]) > -1e-9).all()
    assert reports[-1].fraction == 1
    assert any(report.objective for report in reports)
    pd.testing.assert_frame_equal(watched.edges, fit_section(section, (), settings).edges)
    assert not watched.edges.equals(fit_section(section, (), replace(settings, seed=1)).edges)


def test_only_the_first_preview_goes_without_scores():
    shapes, previews = shapes_from_geojson(json.dumps(geojson(BAND))), []
    settings = Settings(hold_out=("g0",), sweeps=20)
    fit_section(section_from_anndata(SECTION), shapes, settings, on_preview=previews.append)
    assert [(each.has_baselines, len(each.scores)) for each in previews] == [(False, 0), (True, 4)]
    assert np.isfinite(previews[0].prediction("bmw", "g0")[0][IN_BAND]).all()


@pytest.mark.parametrize("stage", ["Reading the cells", "Exact fit", "Making maps", "Edge probabilities"])
def test_cancel_stops_the_fit_in_any_stage(stage):
    cancel, stages = threading.Event(), []

    def watch(report):
        stages.append(report.stage)
        if report.stage == stage:
            cancel.set()

    with pytest.raises(Cancelled):
        fit_section(section_from_anndata(SECTION), (), Settings(), monitor=Monitor(watch, cancel))
    assert stages[-1] == stage
