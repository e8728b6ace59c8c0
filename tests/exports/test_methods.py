"""The methods text says what was done in this fit, and nothing that was not."""

import pytest

from bmw_engine import verdicts
from bmw_engine.network import false_discoveries, missing_types
from bmw_explorer import fit
from bmw_explorer.exports.methods import methods_paragraphs
from bmw_explorer.results.result import Result, read_result
from tests.factories import BAND, counts_section, geojson
from tests.results.linked import spilled_fit
from tests.results.test_result import RELEASED


def methods(result):
    return " ".join(methods_paragraphs(result))


def assert_says(text, said, unsaid=()):
    assert [words for words in said if words not in text] == []
    assert [words for words in (*unsaid, " nan", "None", "  ", "..") if words in text] == []


def test_it_follows_the_diagnostics_shapes_and_missing_values(result):
    adata = result.adata.copy()
    adata.uns["bmw"]["diagnostics"]["converged"] = False
    adata.uns["bmw"]["sampler"]["approximation"] = "a shortcut was taken."
    assert_says(
        methods(Result(adata)),
        ["did not converge", "approximate: a shortcut was taken.", "drawn barrier", "40 missing values"],
    )
    assert_says(
        methods(result),
        ["transformed as log(1 + x)", "posterior mean", "seed was 3", "simulated section"],
        ["did not converge", "negative binomial", "added ridge", "Leiden", "segmentation"],
    )


def test_it_gives_the_corrections_own_figures_and_the_engines_own_thresholds(made_once):
    result = read_result(spilled_fit(made_once))
    obs, links = result.adata.obs, result.links
    changed = (obs["bmw_type"] != obs["cell_type"]).sum()
    said = [
        "3 types, from 'cell_type'",
        f"{obs['bmw_stray_share'].mean():.1%} of a cell's transcripts",
        f"{changed} labels",
        f"removed {len(result.info['removed_links'])} links",
        "cannot be told from spill",
        "The 5 negative probes",
        "each gene's level",
        f"firm ({(links['verdict'] == 'firm').sum()}) if its probability was at least {verdicts.SURE}",
        f"at least {verdicts.FAINT} in size and {verdicts.CLEAR:g} standard errors",
        f"its probability was at least {verdicts.PROBABLE}.",
        f"at most {missing_types.GREATEST_SHARE:.0%} of the cells",
    ]
    assert_says(methods(result), said, ["not removed", "adjusted for", "withheld", "gene set"])


@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        (
            {"adjust_for": ["side"], "compare_by": "side", "genes": 5},
            [
                *("adjusted for 'side'", "were not removed", "5 genes, chosen by their spatial variance"),
                *("groups of 'side'", f"{false_discoveries.FALSE_DISCOVERY_RATE:.0%} false discovery rate"),
            ],
            ["mixture", "sampler"],
        ),
        ({"cell_types": "amounts"}, ["mixture of the types", "were not removed"], ["segmentation"]),
        (
            {"cell_types": "side", "transform": "log1p", "model": "paper", "stage": "vi"},
            ["adjusted for 'side'", "were not removed", "published model", "an approximation"],
            ["segmentation", "extends", "level"],
        ),
        (
            {"shapes": geojson(BAND), "hold_out": ["g1"], "genes": ["g1", "g2", "g3"], "map_genes": ["g4"]},
            ["values of g1 in", "added ridge regression", "1 further gene", "No annotation was adjusted for"],
            ["chosen by", "not blind", "barrier"],
        ),
    ],
)
def test_it_follows_the_options(options, said, unsaid):
    adata = counts_section(300)
    adata.obsm["amounts"] = (
        adata.to_df().iloc[::-1, :3].set_axis(list("BTM"), axis=1).set_axis(adata.obs_names)
    )
    assert_says(methods(Result(fit(adata, edge_probabilities=False, **options))), said, unsaid)


def test_a_result_of_the_first_release_is_not_credited_with_later_methods():
    text = methods(read_result(RELEASED))
    assert_says(text, ["spike-and-slab sampler", "posterior mean"], ["partial coherence", "level", "added"])
