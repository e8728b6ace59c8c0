"""`cell_types`, amounts, kinds of feature, levels and the background, through the Python API."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import bmw_explorer
from benchmarks.planted import plant
from benchmarks.spill import RECIPES
from benchmarks.strays import foreign_count, labelled, stray_share, strongest
from bmw_explorer import BMWError
from bmw_explorer.results.result import Result, read_result
from tests.factories import BAND, WALL, geojson


def typed_cells(cells=1500, genes=45):
    """Four types with clear markers, in cells of unequal sizes."""
    random = np.random.default_rng(0)
    types = random.integers(4, size=cells)
    profiles = random.lognormal(1.5, 0.4, genes) * np.where(
        np.arange(genes) % 5 == np.arange(4)[:, None], 3, 0.2
    )
    counts = random.poisson(
        random.lognormal(0, 0.5, (cells, 1)) * (profiles + 3 * (np.arange(genes) % 5 == 4))[types]
    )
    labels = pd.Categorical.from_codes(types, ["B/plasma", "T", "<b>glia</b>", "neuron"])
    obs = pd.DataFrame({"cell_type": labels}, np.arange(cells).astype(str))
    var = pd.DataFrame(index=[f"g{gene}" for gene in range(genes)])
    return ad.AnnData(counts.astype("f"), obs, var, obsm={"spatial": 100 * random.random((cells, 2))})


TRUTH = plant(typed_cells(), 45, types=True, fields=0.2, links=[0.7] * 6)
SMALL = RECIPES["Both"](plant(typed_cells(400, 15), 15, types=True), 0).adata


def probable(truth, **options):
    links = truth.judged(bmw_explorer.fit(truth.adata, **options))
    return links[links["probability"] > 0.5]


@pytest.mark.parametrize("recipe", ["Both", "Geometric"])
def test_strays_and_wrong_labels_make_links_unless_they_are_removed(recipe):
    truth = RECIPES[recipe](TRUTH, 0)
    before, after = probable(truth, adjust_for="cell_type"), probable(truth, cell_types="cell_type")
    assert (~after["true"]).sum() <= 4 < 15 < (~before["true"]).sum()
    assert after["true"].sum() >= 4


def test_real_foreign_links_go_and_a_known_one_stays(real_data):
    result = bmw_explorer.fit(labelled("MERFISH"), cell_types="cell_type")
    links = strongest(result)
    pairs = np.column_stack([result.var_names.get_indexer(links[end]) for end in ("gene_a", "gene_b")])
    assert foreign_count(result.layers["bmw_own"], result.obs["bmw_type"], pairs) <= 12
    assert links.query("gene_a == 'Esr1' and gene_b == 'Pgr'")["in_cell"].item() > 0.13
    assert 0.05 < stray_share(result) < 0.25


def test_the_result_tells_of_strays_survives_a_file_and_leaves_the_annotation_alone(tmp_path):
    adata = SMALL.copy()
    adata.obs["area"] = np.random.default_rng(0).random(400)
    adata.X[::9, 3] = np.nan
    before = adata.obs.copy()
    fitted = bmw_explorer.fit(
        adata, cell_types="CELL_TYPE", adjust_for="area", genes=12, map_genes="all", shapes=geojson(WALL)
    )
    Result(fitted).write(tmp_path / "result.h5ad")
    result = read_result(tmp_path / "result.h5ad")
    obs, layers = result.adata.obs, result.adata[:, result.modelled_genes].layers
    pd.testing.assert_frame_equal(adata.obs, before)
    assert (result.cell_types, result.strays_removed, result.adjusted_for) == (
        "cell_type",
        True,
        ["cell_type", "area"],
    )
    assert obs["cell_type"].tolist() == obs["bmw_given_type"].tolist() == before["cell_type"].tolist()
    assert (obs["bmw_type"].astype(str) == before["true_type"].astype(str)).mean() > (
        before["cell_type"] == before["true_type"]
    ).mean()
    assert obs["bmw_stray_share"].between(0, 1).all()
    assert np.array_equal(result.adata.layers["bmw_counts"], adata[:, result.genes].X, equal_nan=True)
    assert np.array_equal(np.isnan(layers["bmw_own"]), np.isnan(layers["bmw_counts"]))
    assert np.nanmean(layers["bmw_rate"]) == pytest.approx(np.nanmean(layers["bmw_counts"]), rel=0.03)
    assert np.nanmean(layers["bmw_own"]) < 0.95 * np.nanmean(layers["bmw_counts"])
    assert set(result.info["strays"]["source"]) == set(before["cell_type"])
    assert np.isfinite(result.level).all()
    assert any("strayed in" in note for note in result.notes)


@pytest.mark.parametrize("in_turn", [False, True])
def test_held_out_values_change_no_link_label_or_prediction(in_turn):
    changed, gene = SMALL.copy(), SMALL.var_names[0]
    changed.X[(abs(changed.obsm["spatial"][:, 0] - 50) < 10), 0] += 30
    options = {"cell_types": "cell_type", "shapes": geojson(BAND), "hold_out": [gene], "in_turn": in_turn}
    first, second = (bmw_explorer.fit(each, **options) for each in (SMALL, changed))
    pd.testing.assert_frame_equal(first.uns["bmw"]["links"], second.uns["bmw"]["links"])
    pd.testing.assert_frame_equal(first.obs, second.obs)
    for layer in ("bmw_rate", "bmw_level", "bmw_expected"):
        assert np.array_equal(first.layers[layer], second.layers[layer])


def test_other_values_are_adjusted_for_the_types_and_the_result_says_no_more():
    logged = ad.AnnData(np.log1p(SMALL.X), SMALL.obs, obsm=dict(SMALL.obsm))
    typed, adjusted = (
        bmw_explorer.fit(logged, stage="vi", **{how: "cell_type"}) for how in ("cell_types", "adjust_for")
    )
    assert np.allclose(typed.layers["bmw_mean"], adjusted.layers["bmw_mean"], atol=1e-3)
    assert "bmw_own" not in typed.layers
    assert any("Stray transcripts are not removed" in note for note in typed.uns["bmw"]["notes"])


def test_what_cannot_be_cell_types_is_refused():
    adata = SMALL.copy()
    adata.obs["area"], adata.obs["empty"], adata.obs["barcode"] = (
        np.linspace(0, 1, 400),
        np.nan,
        adata.obs_names,
    )
    adata.obsm["one"] = adata.obsm["two"] = pd.DataFrame(np.abs(SMALL.X[:, :3]), adata.obs_names, list("abc"))
    causes = {
        "area": "measurements",
        "empty": "none of these cells",
        "barcode": "remove everything",
        "celltype": "cell_type",
    }
    for name, cause in causes.items():
        with pytest.raises(BMWError, match=cause):
            bmw_explorer.fit(adata, cell_types=name)
    with pytest.raises(BMWError, match="both tables of amounts"):
        bmw_explorer.fit(adata, cell_types="one", adjust_for="two")


def independent_genes(profiles=1.0):
    """Twenty genes that only a cell's size, and the `profiles`, join."""
    random = np.random.default_rng(0)
    sizes = random.lognormal(0, 0.5, (1200, 1))
    counts = random.poisson(3 * sizes * profiles * random.lognormal(0, 0.3, (1200, 20)))
    var = pd.DataFrame(index=[f"G{gene}" for gene in range(20)])
    return ad.AnnData(counts.astype("f"), var=var, obsm={"spatial": 100 * random.random((1200, 2))}), sizes


def beside(adata, values):
    var = pd.DataFrame(index=[*adata.var_names, *(f"other{gene}" for gene in range(values.shape[1]))])
    return ad.AnnData(np.hstack([adata.X, values]).astype("f"), var=var, obsm=dict(adata.obsm))


def false_links(adata, **options):
    links = bmw_explorer.fit(adata, **options).uns["bmw"]["links"].query("probability > 0.5")
    return (links["gene_a"].str.startswith("G") | links["gene_b"].str.startswith("G")).sum()


@pytest.mark.parametrize("modelled", [23, 20])
def test_a_few_dominant_genes_do_not_set_the_sizes(modelled):
    (adata, sizes), random = independent_genes(), np.random.default_rng(1)
    adata = beside(adata, random.poisson(sizes * random.lognormal(3, 1.5, (1200, 1)) * [5, 3, 2]))
    assert false_links(adata, genes=list(adata.var_names[:modelled])) <= 3


def test_antibodies_have_a_size_of_their_own():
    random = np.random.default_rng(1)
    adata = beside(
        independent_genes()[0],
        random.poisson(random.lognormal(6, 0.6, (1200, 1)) * random.lognormal(0, 0.2, (1200, 12))),
    )
    adata.var["feature_types"] = ["Gene Expression"] * 20 + ["Antibody Capture"] * 12
    result = bmw_explorer.fit(adata, keep_controls=True)
    assert (result.uns["bmw"]["links"]["probability"] > 0.5).sum() <= 3
    assert result.layers["bmw_level"].std(axis=0).max() < 0.3


@pytest.mark.parametrize("how", ["adjust_for", "cell_types"])
def test_spots_are_mixtures_of_the_amounts_of_their_types(how):
    random = np.random.default_rng(1)
    shares = random.dirichlet(np.full(4, 0.6), 1200)
    adata = independent_genes(shares @ random.lognormal(0, 1, (4, 20)))[0]
    adata.obsm["abundance"] = pd.DataFrame(8 * shares, adata.obs_names, list("ABCD"))
    assert false_links(adata, **{how: "abundance"}) <= 3 < 15 < false_links(adata)


def test_a_flat_genes_level_is_flat_where_its_expected_logarithm_follows_the_depth():
    random = np.random.default_rng(0)
    xy = 100 * random.random((1500, 2))
    pattern = np.sin(xy[:, 1] / 12)
    rates = np.column_stack([np.exp(pattern), np.ones((1500, 29))]) * np.exp(np.sin(xy[:, :1] / 15) * 1.5)
    adata = ad.AnnData(random.poisson(rates).astype("f"), obsm={"spatial": xy})
    result = bmw_explorer.fit(
        adata, genes=list(adata.var_names[:20]), map_genes="all", edge_probabilities=False
    )
    level, mean = (
        np.ptp(np.quantile(each, [0.05, 0.95], axis=0), axis=0) / each.mean(axis=0)
        for each in (result.layers["bmw_level"], result.layers["bmw_mean"])
    )
    assert np.median(level[1:20]) < 0.2 < 0.35 < np.median(mean[1:20])
    assert np.median(level[20:]) < 0.2
    assert np.corrcoef(result.layers["bmw_level"][:, 0], pattern)[0, 1] > 0.9
    assert (result.layers["bmw_level_sd"] > 0).all()


def test_negative_probes_measure_a_background_that_a_gene_must_pass():
    random = np.random.default_rng(0)
    counts = random.poisson([3.0] * 6 + [0.09, 0.09] + [0.1] * 8, (500, 16)).astype("f")
    names = [*(f"G{gene}" for gene in range(8)), *(f"NegPrb{probe}" for probe in range(8))]
    adata = ad.AnnData(counts, var=pd.DataFrame(index=names), obsm={"spatial": random.random((500, 2))})
    result = bmw_explorer.fit(adata, genes=names[:7], map_genes="all", stage="vi")
    assert result.uns["bmw"]["background"]["per_cell"] == pytest.approx(counts[:, 8:].mean(), rel=1e-4)
    assert result.var["bmw_above_background"].tolist() == [True] * 6 + [False] * 2
    assert any("no higher" in note and "G6" in note for note in result.uns["bmw"]["notes"])
