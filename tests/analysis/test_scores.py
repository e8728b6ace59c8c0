import numpy as np
import pytest

from bmw_explorer.analysis.scores import barrier_effect, calibration, score_table, verdict
from bmw_explorer.results.result import METHODS, Result


def with_noise(result, sd):
    """The result with BMW's predictions made worse."""
    adata = result.adata.copy()
    adata.layers["bmw_mean"] += sd * np.random.default_rng(0).standard_normal(adata.shape, np.float32)
    return Result(adata)


def test_scores_follow_from_the_stored_predictions(small_result):
    scores = small_result.scores.set_index(["gene", "method"])
    for column, gene in enumerate(small_result.held_out_genes):
        held, truth = small_result.layer("held_out", gene), small_result.layer("observed", gene)
        for method in METHODS:
            mean, sd = small_result.prediction(method, gene)
            row = scores.loc[gene, method]
            assert row["mse"] == pytest.approx(np.mean((mean - truth)[held] ** 2), rel=1e-5)
            low, high = mean - 1.644854 * sd, mean + 1.644854 * sd
            if method == "bmw":
                # Under the counts model these are whole counts, and a value can lie on either end.
                low, high = (small_result.adata.obsm[end][:, column] for end in ("bmw_low", "bmw_high"))
                low, high = low - 1e-5, high + 1e-5
            assert row["coverage"] == pytest.approx(np.mean(((low <= truth) & (truth <= high))[held]))
            assert row["reduction"] == pytest.approx(1 - row["mse"] / scores.loc[gene, "one_gene"]["mse"])
            assert (row["reduction_low"] < row["reduction_high"]) == (method != "one_gene")
        at_90 = calibration(small_result, gene).query("nominal == 0.9").set_index("method")["coverage"]
        assert at_90.to_dict() == pytest.approx(scores.loc[gene]["coverage"].to_dict())


def test_a_loss_is_stated_as_plainly_as_a_win(small_result):
    assert verdict(small_result).startswith("BMW predicted best")
    spoiled = with_noise(small_result, 2)
    assert "predicted best: against it, BMW's squared error was" in verdict(spoiled)
    assert "higher" in verdict(spoiled)
    assert (score_table(spoiled).query("method == 'bmw'")["reduction_high"] < 0).all()


def test_barriers_are_said_to_help_harm_or_do_neither(small_result):
    spoiled = with_noise(small_result, 1)
    assert "helped" in barrier_effect(small_result, spoiled)[1]
    assert "did harm" in barrier_effect(spoiled, small_result)[1]
    table, sentence = barrier_effect(small_result, small_result)
    assert "no clear difference" in sentence
    assert table["mse_with"].tolist() == pytest.approx(
        small_result.scores.query("method == 'bmw'")["mse"].tolist()
    )
