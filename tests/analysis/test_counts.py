"""The counts model, adjustment, added and mapped genes, and depth, through the Python API."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import bmw_explorer
from benchmarks.planted import COUNT_SECTIONS, plant
from bmw_explorer import BMWError
from tests.factories import BAND, WALL, counts_section, geojson

SECTION = counts_section()


def fit(adata=SECTION, **options):
    return bmw_explorer.fit(adata, **{"edge_probabilities": False, **options})


def made_up_cells():
    """Cells of three types and of very unequal sizes."""
    random = np.random.default_rng(0)
    types = random.integers(3, size=1500)
    counts = random.poisson(random.lognormal(0, 0.7, (1500, 1)) * random.lognormal(1, 1, (3, 45))[types])
    obs = pd.DataFrame({"cell_type": types.astype(str)}, np.arange(1500).astype(str))
    return ad.AnnData(counts.astype("f"), obs, obsm={"spatial": random.random((1500, 2))})


@pytest.fixture(scope="module", params=["made up", pytest.param("MERFISH", marks=pytest.mark.slow)])
def cells(request):
    if request.param == "made up":
        return made_up_cells()
    real = ad.read_h5ad(
        request.getfixturevalue("real_data") / "sections" / f"{COUNT_SECTIONS['MERFISH']}.h5ad"
    )
    return real[np.argsort(real.obsm["spatial"][:, 0])[:3000]].copy()


def probable(truth, **options):
    links = truth.judged(bmw_explorer.fit(truth.adata, sweeps=50, **options))
    return links[links["probability"] > 0.5]


@pytest.mark.parametrize("dispersion", [0, 0.5])
def test_sizes_alone_make_no_network(cells, dispersion):
    assert len(probable(plant(cells, 45, dispersion=dispersion))) <= 2


def test_sizes_do_make_one_under_the_tissue_model(cells):
    sizes = sparse.diags_array(np.random.default_rng(1).lognormal(0, 0.8, len(cells)))
    truth = plant(ad.AnnData(sizes @ cells.X, cells.obs, obsm=dict(cells.obsm)), 45)
    assert len(probable(truth)) <= 2 < 10 < len(probable(truth, model="tissue"))


def test_a_dominant_block_of_genes_makes_no_links_among_the_others(cells):
    others, random = plant(cells, 20, dispersion=0.1).adata, np.random.default_rng(0)
    shared = others.X.sum(axis=1, keepdims=True) * random.lognormal(0, 0.7, (len(others), 1))
    block = ad.AnnData(random.poisson(shared * np.full(6, 0.25)).astype("f"), others.obs)
    block.var_names = "mt-" + block.var_names
    links = bmw_explorer.fit(ad.concat([others, block], axis=1, merge="first")).uns["bmw"]["links"]
    within = links.loc[links["probability"] > 0.5, ["gene_a", "gene_b"]].isin(block.var_names).all(axis=1)
    assert (~within).sum() <= 4 < within.sum()


def test_given_the_types_the_planted_links_are_found_and_little_else(cells):
    truth = plant(cells, 45, types=True, fields=0.3, links=[0.6] * 8)
    given, plain = probable(truth, adjust_for="cell_type"), probable(truth)
    assert given["true"].sum() >= 7
    assert (~given["true"]).sum() <= 4 < 30 < (~plain["true"]).sum()


def test_links_between_neighbours_are_found_and_come_first(cells):
    links = probable(plant(cells, 45, fields=0.3, across=[0.6] * 3))
    assert links.loc[links["across_cells"].nlargest(3).index, "true"].tolist() == [True] * 3
    assert (~links["true"]).sum() <= 4


def test_the_strongest_links_stay_when_the_genes_are_shuffled(cells):
    def strongest(**options):
        links = fit(cells, **options).uns["bmw"]["links"].set_index(["gene_a", "gene_b"])
        return set(links["in_cell"].abs().nlargest(20).index)

    genes = list(cells.var_names[:45])
    assert len(strongest(genes=genes, order="given") & strongest(genes=genes[::-1], order="given")) >= 16


def test_intervals_respect_counts_in_small_and_large_cells(cells):
    adata = plant(cells, 45, fields=0.5, dispersion=0.2).adata
    adata.obsm["spatial"] = pd.DataFrame(adata.obsm["spatial"]).rank(pct=True).to_numpy() * 100
    genes = list(adata.var_names[:10])
    result = fit(adata, shapes=geojson(BAND), hold_out=genes)
    band = result.layers["bmw_held_out"].any(axis=1)
    low, high, truth = result.obsm["bmw_low"][band], result.obsm["bmw_high"][band], result[band, genes].X
    inside = (low <= truth) & (truth <= high)
    assert low.min() == 0 < result.layers["bmw_rate"].min()
    for part in np.array_split(np.argsort(adata.X[band].sum(axis=1)), 3):
        assert 0.86 < inside[part].mean() < 0.99
    scored = result.uns["bmw"]["scores"].query("method == 'bmw'")["coverage"]
    assert scored.tolist() == pytest.approx(inside.mean(axis=0), abs=0.005)


def test_auto_picks_counts_only_for_untouched_counts_and_the_scale_stays():
    counts, tissue = fit(stage="vi"), fit(model="tissue", stage="vi")
    assert counts.uns["bmw"]["model"] == "counts"
    assert np.array_equal(counts.X, tissue.X)
    assert np.polyfit(counts.layers["bmw_mean"].ravel(), counts.X.ravel(), 1)[0] == pytest.approx(1, abs=0.3)
    assert counts.layers["bmw_mean"].mean(axis=0) == pytest.approx(counts.X.mean(axis=0), abs=0.05)
    assert counts.layers["bmw_rate"].mean(axis=0) == pytest.approx(SECTION.X.mean(axis=0), rel=0.02)
    assert set(tissue.layers) <= set(counts.layers)
    assert set(tissue.var) <= set(counts.var)
    logged = ad.AnnData(counts.X, obsm={"spatial": SECTION.obsm["spatial"]})
    assert fit(transform="log1p", stage="vi").uns["bmw"]["model"] == "tissue"
    assert fit(logged, stage="vi").uns["bmw"]["model"] == "tissue"
    with pytest.raises(BMWError, match="needs counts"):
        fit(logged, model="counts")


def test_a_gene_with_no_partner_is_still_predicted_from_its_own_neighbours():
    adata, random = counts_section(cells=900), np.random.default_rng(0)
    rate = 10 * np.exp(np.sin(adata.obsm["spatial"][:, 1] / 6))
    adata.X = random.poisson(np.column_stack([rate, np.full((900, 7), 30)])).astype("f")
    strip = {"type": "Polygon", "coordinates": [[[46, -1], [54, -1], [54, 101], [46, 101], [46, -1]]]}
    result = fit(adata, edges=[], shapes=geojson(strip), hold_out=["g0"])
    hidden = result.layers["bmw_held_out"][:, 0]
    assert np.corrcoef(result.layers["bmw_rate"][hidden, 0], rate[hidden])[0, 1] > 0.8


@pytest.mark.parametrize("genes", [1, 2, 8])
def test_every_gene_can_be_held_out_at_once(genes):
    adata = SECTION[:, :genes].copy()
    result = fit(adata, shapes=geojson(BAND), hold_out=list(adata.var_names))
    assert result.uns["bmw"]["model"] == "counts"
    scores = result.uns["bmw"]["scores"].query("method == 'bmw'")
    assert (scores["reduction"] > -0.5).all()
    assert scores["coverage"].mean() > 0.85


def test_missing_counts_are_predicted():
    adata, gaps = SECTION.copy(), np.random.default_rng(0).random(SECTION.shape) < 0.2
    adata.X[gaps] = np.nan
    result = fit(adata, edge_probabilities=True, sweeps=20)
    assert np.corrcoef(result.layers["bmw_rate"][gaps], SECTION.X[gaps])[0, 1] > 0.75
    assert np.isfinite(result.uns["bmw"]["links"].select_dtypes("number")).all(axis=None)


@pytest.mark.parametrize("model", ["counts", "tissue", "paper"])
def test_rare_and_missing_labels_and_a_gene_that_a_type_never_shows(model):
    adata, random = SECTION.copy(), np.random.default_rng(0)
    labels = random.choice(np.array(["a", "b", None]), 400)
    labels[:2] = ["one of a kind", "another"]
    adata.obs["kind"], adata.obs["area"] = (
        labels,
        np.where(random.random(400) < 0.1, np.nan, random.random(400)),
    )
    adata.X[labels == "a", 0] = 0
    result = fit(adata, model=model, adjust_for=["kind", "area"], shapes=geojson(BAND), hold_out=["g0"])
    assert all(np.isfinite(result.layers[layer]).all() for layer in ("bmw_mean", "bmw_sd"))
    silent = result.layers["bmw_held_out"][:, 0] & (labels == "a")
    assert result.layers["bmw_mean"][silent, 0].mean() < 0.3
    # The baselines know the labels too, and the reader is told what that means.
    assert result.obsm["bmw_ridge_mean"][silent, 0].mean() < 0.3
    assert any("not blind" in note for note in result.uns["bmw"]["notes"])


@pytest.mark.parametrize("model", ["counts", "tissue"])
def test_a_number_that_drives_two_genes_is_taken_out(model):
    adata, random = counts_section(genes=20), np.random.default_rng(0)
    adata.obs["area"] = random.random(400)
    adata.X = random.poisson(20 * np.exp(np.outer(adata.obs["area"] ** 2, np.arange(20) < 2))).astype("f")
    plain, given = (
        fit(adata, model=model, edges=[("g0", "g1")], adjust_for=names).uns["bmw"]["links"]["in_cell"][0]
        for names in ((), "area")
    )
    assert abs(given) < 0.15 < 0.4 < plain


def test_a_label_for_each_cell_and_an_unknown_annotation_are_refused():
    adata = SECTION.copy()
    adata.obs["barcode"] = adata.obs_names
    for name, cause in (("barcode", "would remove everything"), ("sdie", "side")):
        with pytest.raises(BMWError, match=cause):
            fit(adata, adjust_for=name)


def test_added_genes_join_the_chosen_ones():
    chosen = list(fit(genes=3, stage="vi").var_names)
    further = next(gene for gene in SECTION.var_names if gene not in chosen)
    assert set(fit(genes=3, add_genes=[further], stage="vi").var_names) == {*chosen, further}


@pytest.mark.parametrize("model", ["counts", "tissue"])
def test_mapped_genes_change_nothing_and_the_sparsest_are_named(model):
    adata, modelled = SECTION.copy(), ["g0", "g1", "g2", "g3", "g4"]
    adata.X[5:, 7] = 0
    plain, result = (fit(adata, model=model, genes=modelled, map_genes=more) for more in (None, "all"))
    assert np.array_equal(plain.layers["bmw_mean"], result.layers["bmw_mean"][:, :5])
    pd.testing.assert_frame_equal(plain.uns["bmw"]["links"], result.uns["bmw"]["links"])
    assert result.var["bmw_mapped"].tolist() == [False] * 5 + [True] * 3
    assert result.var_names[result.var["bmw_too_sparse"]].tolist() == ["g7"]
    assert any("too little to go on" in note and "g7" in note for note in result.uns["bmw"]["notes"])
    # g6 and g0 are noisy copies of one pattern, so the map is nearer to g0's than the counts are.
    likeness = np.corrcoef(
        [result.layers["bmw_mean"][:, 0], result.layers["bmw_mean"][:, 6], result.X[:, 6]]
    )[0]
    assert likeness[1] > likeness[2] + 0.05
    assert set(result.uns["bmw"]["partners"]["gene"]) == {"g5", "g6"}


def test_a_depth_enters_the_graph_when_asked_for_and_shapes_reach_through_it():
    adata, upper = SECTION.copy(), np.arange(400) % 2 == 0
    adata.obs[["x", "y"]], adata.obs["z"] = adata.obsm["spatial"], 500.0 * upper
    options = {"shapes": geojson(WALL, BAND), "hold_out": ["g0"], "stage": "vi"}
    flat, deep = (
        fit(adata, coordinates="x,y", section="all", **options),
        fit(adata, coordinates="x,y,z", **options),
    )
    assert [result.uns["bmw"]["diagnostics"]["islands"] for result in (flat, deep)] == [2, 4]
    assert not deep.obsp["bmw_laplacian"][upper][:, ~upper].nnz
    assert deep.obsm["spatial"].shape == (400, 3)
    assert np.array_equal(deep.layers["bmw_held_out"], flat.layers["bmw_held_out"])
