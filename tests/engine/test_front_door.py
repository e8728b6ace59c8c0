import dataclasses
import re
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import bmw_engine
from bmw_engine import BMWError, Counts, Domain, HoldOut, Paper, Tissue, fit
from bmw_engine.gene_graph import GeneGraph
from bmw_engine.parameters import Parameters
from tests import dense_reference as dense

PAGE = (Path(__file__).parents[2] / "docs" / "engine.md").read_text(encoding="utf-8")
LINE = Domain.from_points(np.arange(60.0))
VALUES = np.random.default_rng(0).standard_normal((60, 2))


def run_example(number):
    names = {}
    exec(re.findall(r"```python\n(.*?)```", PAGE, re.S)[number], names)
    return names


def rmse(errors):
    return np.sqrt(np.mean(errors**2))


@pytest.mark.slow
def test_the_river_is_predicted_within_two_per_cent_of_the_oracle():
    found = run_example(0)
    units, centres, gaps = np.array([1, 10, 0.1]), [20, 300, 5], np.isnan(found["values"])
    # The first two columns, and the third, are independent processes, which halves the dense algebra.
    oracle = np.empty(gaps.shape)
    for columns, pairs in (([0, 1], [(0, 1)]), ([2], [])):
        ones, b = np.ones(len(columns)), np.full(len(pairs), -0.15)
        true = Parameters(
            GeneGraph.from_pairs(len(columns), pairs), 0.3 * ones, 2 * ones, ones, ones, b, 0 * b
        )
        covariance = dense.latent_covariance(found["river"].laplacian.toarray(), true)
        oracle[:, columns] = dense.condition(
            covariance, ones, ((found["values"] - centres) / units)[:, columns]
        )[0]
    errors = (found["posterior"].mean - found["truth"]) / units
    assert rmse(errors[gaps]) < 1.02 * rmse((oracle - (found["truth"] - centres) / units)[gaps])
    assert np.mean(np.abs(errors * units) < 1.645 * found["posterior"].sd) == pytest.approx(0.9, abs=0.03)
    probable = found["edges"].query("probability > 0.5")
    assert [{*pair} for pair in probable[["parent", "child"]].to_numpy()] == [{0, 1}]


def test_the_spheres_cap_is_predicted_from_the_other_variable():
    found = run_example(1)
    cap, truth = found["cap"], found["truth"][found["cap"], 1]
    assert rmse(found["posterior"].mean[cap, 1] - truth) < 0.7 * rmse(found["alone"].mean[:, 0] - truth)
    assert np.mean(((found["low"] < found["values"]) & (found["values"] < found["high"]))[cap, 1]) > 0.75


def test_the_sensors_say_where_their_links_hold_and_which_differ():
    found = run_example(2)
    west, local, pairs = found["west"], found["local"], [[0, 1], [2, 3]]
    assert found["where"][west].mean() > 0.5 > 0.15 > abs(found["where"][~west].mean())
    assert list(found["test"].differs) == [True, False]
    np.testing.assert_allclose(found["test"].estimates[0], [[0, 0.5], [0.69, 0.5]], atol=0.1)
    assert local.in_cell([[2, 3], [0, 3]]) == pytest.approx([0.5, 0], abs=0.07)
    assert sorted(bmw_engine.Modules.find(found["values"], pairs).numbers) == [1, 1, 2, 2]


def test_what_is_no_pair_or_no_grouping_is_refused():
    local = bmw_engine.LocalLinks(VALUES, np.eye(2), layout=LINE.layout)
    for pair in ((0, 0), (0, 2), (0.0, 1.0), (0, 1, 2)):
        with pytest.raises(BMWError, match="two different positions"):
            local.in_cell([pair])
    with pytest.raises(BMWError, match="each of the 60 nodes"):
        local.by_group([[0, 1]], [0, 1])
    with pytest.raises(BMWError, match="laplacian"):
        local.in_cell_map((0, 1))


def test_the_page_lists_every_public_name():
    assert all(f"`{name}`" in PAGE and getattr(bmw_engine, name) for name in bmw_engine.__all__)


@pytest.mark.parametrize(
    "graph",
    [
        nx.balanced_tree(3, 4),
        nx.grid_2d_graph(12, 12),
        nx.complete_bipartite_graph(20, 90),
        nx.star_graph(150),
        nx.disjoint_union_all([nx.cycle_graph(80), nx.path_graph(50), nx.path_graph(2), nx.empty_graph(3)]),
    ],
    ids=["tree", "lattice", "bipartite", "hub", "pieces"],
)
def test_awkward_graphs_match_the_dense_model(graph):
    domain, random = Domain.from_graph(nx.to_scipy_sparse_array(graph)), np.random.default_rng(0)
    laplacian = domain.laplacian.toarray()
    field = np.linalg.solve(0.2 * np.eye(domain.size) + laplacian, random.standard_normal(domain.size))
    values = 50 + field[:, None] * [1, -30] + random.standard_normal((domain.size, 2)) * [0.5, 20]
    values[random.random(values.shape) < 0.2] = np.nan
    fitted = fit(domain, values, Tissue(edges=[(0, 1)]))
    columns, edges, posterior = fitted.columns, fitted.edges, fitted.posterior()
    own = (columns[name].to_numpy() for name in ("kappa", "alpha", "tau", "sigma"))
    parameters = Parameters(
        GeneGraph.from_pairs(2, [(0, 1)]), *own, edges["b"].to_numpy(), edges["c"].to_numpy()
    )
    center, scale = columns["center"].to_numpy(), columns["scale"].to_numpy()
    mean, sd, _ = dense.condition(
        dense.latent_covariance(laplacian, parameters), parameters.sigma, (values - center) / scale
    )
    assert np.abs((posterior.mean - center) / scale - mean).max() < 0.02
    assert rmse(posterior.sd / scale / sd - 1) < 0.1
    assert fitted.links()["in_cell"][0] < -0.3


def test_a_fit_follows_each_columns_centre_and_scale_and_cannot_be_changed():
    values = np.sin(np.arange(60) / 5)[:, None] + 0.3 * VALUES
    before, moved = values.copy(), values * [1e-4, 1e5] + [1e3, -1e9]
    plain, scaled = (
        fit(LINE, values),
        fit(LINE, moved, Tissue(edges=fit(LINE, values).edges[["parent", "child"]].to_numpy())),
    )
    assert (scaled.posterior().mean - [1e3, -1e9]) / [1e-4, 1e5] == pytest.approx(
        plain.posterior().mean, abs=0.02
    )
    assert np.array_equal(values, before)
    mean = plain.posterior().mean.copy()
    plain.posterior().mean[:] = values[:] = 0
    assert np.array_equal(plain.posterior().mean, mean)
    with pytest.raises(dataclasses.FrozenInstanceError):
        plain.model = Paper()


@pytest.mark.parametrize("model", [Paper(), Tissue(), Counts()], ids=["paper", "tissue", "counts"])
def test_simulations_resemble_the_data_and_turns_use_the_other_columns(model):
    random = np.random.default_rng(0)
    xy = random.random((500, 2))
    shared = np.sin(9 * xy[:, :1]) + 0.5 * random.standard_normal((500, 1))
    values = random.poisson(20 * np.exp(0.5 * shared * [1, 1, 0, 0, 0, 0, -1, 0])).astype(float)
    fitted, band = fit(Domain.from_points(xy), values, model), xy[:, 0] > 0.6
    drawn = fitted.simulate(1)
    assert np.array_equal(drawn, fitted.simulate(1))
    assert not np.array_equal(drawn, fitted.simulate(2))
    assert drawn.mean(axis=0) == pytest.approx(values.mean(axis=0), rel=0.25)
    assert np.corrcoef(drawn[:, :2].T)[0, 1] > 0.3
    assert (
        rmse(fitted.predict_in_turn(band, [1]).mean[band, 0] - values[band, 1]) < 0.8 * values[band, 1].std()
    )


def changed(array, index, value):
    array = np.array(array, float)
    array[index] = value
    return array


RING = np.roll(np.eye(4), 1, 0) + np.roll(np.eye(4), -1, 0)


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: Domain.from_graph(sparse.csr_array(np.triu(RING))), "not symmetric"),
        (lambda: Domain.from_graph(-RING), "negative"),
        (lambda: Domain.from_graph(changed(RING, (0, 1), np.nan)), "NaN"),
        (lambda: Domain.from_graph(RING[:3]), "square"),
        (lambda: Domain.from_laplacian(RING), "ones on its diagonal"),
        (lambda: Domain.from_points(changed(VALUES, (7, 0), np.inf)), "infinite coordinate: 7"),
        (lambda: Domain.from_points([["a", "b"]] * 3), "real numbers"),
        (lambda: fit(Domain.from_graph(np.eye(60)), VALUES), "no edge"),
        (lambda: fit(RING, VALUES), "not a Domain"),
        (lambda: fit(LINE, VALUES, "paper"), "Give Tissue"),
        (lambda: fit(LINE, VALUES.T), "transposed"),
        (lambda: fit(LINE, changed(VALUES, (slice(None), 1), 3)), "Constant columns.*: 1"),
        (lambda: fit(LINE, changed(VALUES, (slice(None), 0), np.nan)), "Empty columns.*: 0"),
        (lambda: fit(LINE, changed(VALUES, (3, 1), np.inf)), "infinite values: 1"),
        (lambda: fit(LINE, VALUES, Counts()), "negative values"),
        (lambda: fit(LINE, VALUES, Tissue(edges=[(0, 1), (1, 0)])), "cycle"),
        (lambda: fit(LINE, VALUES, Tissue(edges=[(0, 2)])), "outside 0 to 1"),
        (lambda: fit(LINE, VALUES, hold_out=HoldOut(np.ones(60, bool))), "not all"),
        (lambda: fit(LINE, VALUES, covariates={"batch": ["a", "b"]}), "2 rows"),
        (
            lambda: fit(LINE, VALUES, covariates={"id": [f"n{node}" for node in range(60)]}),
            "remove everything",
        ),
        (lambda: Tissue(edge_prior=1), "between 0 and 1"),
    ],
)
def test_bad_input_names_its_cause(attempt, cause):
    with pytest.raises(BMWError, match=cause):
        attempt()


def linked_on_one_side():
    random = np.random.default_rng(0)
    xy, values = random.random((3000, 2)) * [2, 1], random.standard_normal((3000, 4))
    values[:, 0] += 2 * np.sin(40 * xy[:, 0]) * np.sin(40 * xy[:, 1])
    values[:, 1] += values[:, 0] * (xy[:, 0] < 0.9)
    return Domain.from_points(xy), values


def test_a_first_look_before_the_screen_changes_no_number(monkeypatch):
    monkeypatch.setattr("bmw_engine.fitting.LARGE", 2)
    previews, (domain, values) = [], linked_on_one_side()
    watched, alone = fit(domain, values, on_preview=previews.append), fit(domain, values)
    assert [(len(each.edges), each.diagnostics["provisional"]) for each in previews] == [(0, True)]
    assert np.isfinite(previews[0].posterior().mean).all()
    assert len(alone.edges)
    assert watched.edges.equals(alone.edges)
