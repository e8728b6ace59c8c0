import numpy as np
import pytest
from sklearn.linear_model import RidgeCV

from bmw_engine import Domain, screen
from bmw_engine.monitor import Monitor
from bmw_engine.prediction import baselines
from bmw_engine.spectral.domain import SpectralDomain
from tests.factories import domain_of

RANDOM = np.random.default_rng(0)
XY = RANDOM.random((600, 2))
HIDDEN = np.abs(XY[:, 0] - 0.5) < 0.15
SIGNAL = np.sin(XY @ RANDOM.normal(0, 7, (2, 3))) @ RANDOM.standard_normal((3, 25))
VALUES = (SIGNAL + 0.5 * RANDOM.standard_normal(SIGNAL.shape)).astype(np.float32)
GENES = np.array([4, 1, 9])


@pytest.mark.parametrize("in_turn", [False, True])
def test_ridge_matches_scikit_learn(in_turn):
    ours = baselines.ridge(VALUES, HIDDEN, GENES, in_turn)
    for column, gene in enumerate(GENES):
        others = np.delete(VALUES, gene if in_turn else GENES, axis=1).astype(float)
        others /= others[~HIDDEN].std(axis=0)
        model = RidgeCV(alphas=np.logspace(-5, 3, 25) * (~HIDDEN).sum()).fit(
            others[~HIDDEN], VALUES[~HIDDEN, gene]
        )
        assert ours.mean[:, column] == pytest.approx(model.predict(others[HIDDEN]), abs=0.06)
        assert ours.sd[0, column] == pytest.approx(np.sqrt(-model.best_score_), rel=0.02)


@pytest.mark.parametrize("in_turn", [False, True])
def test_the_factor_model_reaches_the_noise_on_data_of_its_own_kind(in_turn):
    ours = baselines.factor_model(domain_of(XY), VALUES, HIDDEN, GENES, in_turn, 3, Monitor())
    errors = ours.mean - VALUES[HIDDEN][:, GENES]
    assert np.mean(errors**2) < 1.2 * 0.5**2
    assert 0.85 < np.mean(np.abs(errors) < 1.645 * ours.sd) < 0.95


def partial_correlation(first, second, given):
    design = np.column_stack([np.ones(len(VALUES)), VALUES[:, given]])
    residuals = VALUES[:, [first, second]] - design @ np.linalg.lstsq(design, VALUES[:, [first, second]])[0]
    return np.corrcoef(residuals.T)[0, 1]


def test_the_screens_match_explicit_regressions(monkeypatch):
    monkeypatch.setattr(screen, "RIDGE", 1e-9)
    covariances, order = screen.covariance(VALUES), np.arange(25)[::-1]
    partial = screen.partial_correlations(covariances)
    paper, stepwise = (
        screen.candidates(partial, order, 3, 0.08),
        screen.stepwise_parents(covariances, order, 4, 0.0),
    )
    for child in (0, 7, 15):
        earlier, taken = list(range(child + 1, 25)), []
        full = {
            gene: abs(partial_correlation(child, gene, np.delete(np.arange(25), [child, gene])))
            for gene in earlier
        }
        best = sorted(earlier, key=full.get)[-3:]
        assert set(paper.family(child)[:-1]) == {gene for gene in best if full[gene] > 0.08}
        for _ in range(4):
            left = {
                gene: abs(partial_correlation(child, gene, taken)) for gene in earlier if gene not in taken
            }
            taken.append(max(left, key=left.get))
        assert stepwise[stepwise[:, 1] == child, 0].tolist() == taken


def test_the_stepwise_screen_keeps_real_parents_and_drops_most_chance_ones():
    values = np.random.default_rng(0).standard_normal((600, 60)).astype(np.float32)
    values[:, 30:] += 0.4 * values[:, :30]
    cells = screen.Screen(
        SpectralDomain(Domain.from_points(np.random.default_rng(1).random((600, 2)))), values
    )
    fixed, raised = (
        cells.stepwise(np.arange(60), 30, threshold) for threshold in (1.25 / np.sqrt(600), None)
    )
    assert (raised.children - raised.parents == 30).sum() == 30
    assert 30 < raised.edges < 60 < 300 < fixed.edges


def test_covariance_survives_having_no_complete_cell():
    values = VALUES - VALUES.mean(axis=0)
    pairwise = screen.covariance(
        np.where(np.random.default_rng(1).random(values.shape) < 0.4, np.nan, values)
    )
    assert np.linalg.eigvalsh(pairwise)[0] > 0
    assert np.corrcoef(pairwise.ravel(), np.cov(values.T).ravel())[0, 1] > 0.98
