import numpy as np
import pytest
from playwright.sync_api import expect

from bmw_explorer.analysis.scores import calibration, verdict
from bmw_explorer.presentation.tables import borrowed_table, ranked_genes
from bmw_explorer.results.result import METHODS, read_result
from tests.browser import plots
from tests.browser.plots import click, on_screen, plot, table_rows


@pytest.fixture(scope="module")
def result_file(small_result, tmp_path_factory):
    small_result.write(path := tmp_path_factory.mktemp("cokriging") / "result.h5ad")
    return path


@pytest.fixture(scope="module")
def result(result_file):
    return read_result(result_file)


@pytest.fixture(scope="module")
def page(serve, visit_once, result_file):
    return plots.open_tab(visit_once(serve(result_file).url), "Co-kriging")


def held_out(result, method, gene):
    return result.prediction(method, gene)[0][result.layer("held_out", gene)]


def test_truth_and_predictions_share_a_scale_beside_their_scores(page, result):
    page.see(verdict(result))
    page.see("plus a ridge regression on the other genes, which gives much of the gain")
    other = result.genes.difference(result.held_out_genes)[0]
    page.show_gene(other)
    page.see(f"{other} was not held out")
    page.maps(1, f"{other}: as measured")
    page.choose("Held-out gene", "simWaveA")
    maps = page.maps(3, "simWaveA: truth")
    assert [each["title"] for each in maps[1:]] == ["BMW", "One-gene fit"]
    assert len({(each["low"], each["high"]) for each in maps}) == 1
    assert len({each["mean"] for each in maps}) == 3
    for score in result.scores[result.scores["gene"] == "simWaveA"].itertuples():
        row = page.page.locator("tr", has_text=METHODS[score.method])
        expect(row).to_contain_text(f"{score.mse:#.3g}")
        expect(row).to_contain_text(f"{score.coverage:.0%}")
    np.testing.assert_allclose(plot(page, "truth")["bmw"]["y"], held_out(result, "bmw", "simWaveA"), 1e-5)
    bars, column = plot(page, "truth")["intervals"], result.held_out_genes.index("simWaveA")
    for end in ("low", "high"):
        stored = result.adata.obsm[f"bmw_{end}"][:, column]
        assert len(bars[end]) > 50
        assert np.isin(np.float32(bars[end]), stored).all()
    expect(page.page.get_by_text("not blind")).to_have_count(0)
    ours = calibration(result, "simWaveA").query("method == 'bmw'")
    assert plot(page, "calibration")["bmw"]["coverage"] == list(ours["coverage"])
    assert plot(page, "borrowed")["bars"]["gene"] == list(borrowed_table(result, "simWaveA")["source"])
    plots.check_look(page, "cokriging")


@pytest.mark.parametrize("method", ["ridge", "factor"])
def test_the_user_picks_the_baseline(page, result, method):
    page.choose("Compare with", METHODS[method])
    page.until(lambda: page.maps(3, "simWaveA")[2]["title"] == METHODS[method])
    plot(
        page,
        "truth",
        lambda drawn: np.allclose(drawn["baseline"]["y"], held_out(result, method, "simWaveA")),
    )


def test_the_ranking_picks_genes_from_its_chart_and_its_table(page, result):
    ranked = ranked_genes(result)
    page.press("All genes")
    drawn = plot(page, "reduction", lambda drawn: drawn["dots"]["y"])
    assert sorted(drawn["dots"]["y"]) == sorted(result.scores.query("method != 'one_gene'")["reduction"])
    expect(table_rows(page)).to_contain_text(ranked)
    click(page, on_screen(drawn, 3, 0))
    page.maps(3, ranked[2])
    table_rows(page).first.click()
    page.maps(3, ranked[0])
    plots.check_look(page, "cokriging_ranking")


def test_one_click_shows_that_the_samples_barrier_helps(page, result):
    page.press("Barriers")
    page.see("The same hold-out is then predicted again")
    page.press("Compare without barriers")
    page.press("Stop comparing")
    page.see("The same hold-out is then predicted again")
    page.press("Compare without barriers")
    drawn = plot(page, "barriers", lambda drawn: drawn["dots"]["y"])
    assert sorted(drawn["dots"]["gene"]) == sorted(result.held_out_genes)
    page.see("The barriers helped")
    page.until(lambda: page.maps(3)[2]["title"] == "BMW without barriers")
    page.see(verdict(result))
    plots.check_look(page, "cokriging_barriers")
    page.tab("Export")
    page.choose("Figure", "With and without barriers")
    page.see("against the same fit without barriers")
    assert ">simWaveA<" in page.download("SVG").read_text(encoding="utf-8")
