"""Three checks on the probabilities, each a comparison of two columns of a result's edges."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from bmw_explorer.results.result import Result

NOT_SAMPLED = "This check needs probabilities. Switch them on in the settings, and fit again."


@dataclass(frozen=True)
class LinkCheck:
    name: str
    title: str
    x: str
    y: str
    x_label: str
    y_label: str
    finding: Callable[[pd.DataFrame], str]

    def possible(self, edges: pd.DataFrame) -> bool:
        return bool(edges[[self.x, self.y]].notna().all(axis=1).any())

    def sentence(self, edges: pd.DataFrame) -> str:
        if edges["probability"].isna().all():
            return NOT_SAMPLED
        if not self.possible(edges):
            return "This fit has no figures for this check."
        approximation = edges.attrs.get("approximation")
        return self.finding(edges) + (
            f" The sampler is approximate: {approximation}" if approximation else ""
        )


def checked_table(result: Result) -> pd.DataFrame:
    """The result's edges, with the names and the value of each one's link."""
    table = result.edges.reset_index(drop=True).assign(**result.links[["gene_a", "gene_b", "in_cell"]])
    table.attrs = {"approximation": str(result.info.get("sampler", {}).get("approximation", ""))}
    return table


def _explained_away(edges: pd.DataFrame) -> str:
    dropped = (edges["probability"] < 0.5).sum()
    return f"Of {len(edges):,} candidate pairs, the full model explains away {dropped:,} (below the line)."


def _half_prior(edges: pd.DataFrame) -> str:
    probable = edges[edges["probability"] >= 0.5]
    kept = (probable["probability_half_prior"] >= 0.5).sum()
    return f"Of {len(probable):,} probable pairs, {kept:,} stay probable when the prior is halved."


def _halves(edges: pd.DataFrame) -> str:
    found = (edges.loc[edges["probability"] >= 0.5, ["probability_half_1", "probability_half_2"]] > 0.5).sum(
        axis=1
    )
    return (
        f"Of {len(found):,} probable pairs, {(found == 2).sum():,} are found again in both halves of the "
        f"section, and {(found == 1).sum():,} in one."
    )


CHECKS = {
    "Screen": LinkCheck(
        "screen_against_probability",
        "What the model explained away",
        *("screen", "probability"),
        *("Partial correlation in the screen", "Probability"),
        _explained_away,
    ),
    "Prior": LinkCheck(
        "prior_sensitivity",
        "Sensitivity to the prior",
        *("probability", "probability_half_prior"),
        *("Probability", "With half the prior"),
        _half_prior,
    ),
    "Halves": LinkCheck(
        "halves_of_the_section",
        "Links in each half of the section",
        *("probability_half_1", "probability_half_2"),
        *("Probability in one half", "In the other half"),
        _halves,
    ),
}
