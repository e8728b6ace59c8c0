"""Links in words and in rounded figures. Every view rounds through here, so a link reads the same in all."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from bmw_explorer.analysis.echoes import looks_like_dilution
from bmw_explorer.analysis.group_links import GroupLinks
from bmw_explorer.analysis.local_links import has_surprise
from bmw_explorer.analysis.modules import GeneModules
from bmw_explorer.names import counted
from bmw_explorer.presentation.link_changes import SIDES
from bmw_explorer.presentation.network import Network
from bmw_explorer.presentation.wording import decimal, found_in_halves, with_interval
from bmw_explorer.results.result import MEASURES, Result

PLACES = {"in_cell": 2, "across_cells": 3}
LINK_MEANING = {
    "in_cell": "A link joins two genes that vary together within a cell, after allowing for every other gene "
    "and for the cells around. It does not say which regulates which.",
    "across_cells": "A link joins a gene in one cell to another gene in its neighbours, after allowing for "
    "every other gene. That is dependence, and need not be signalling.",
}
MODULE_MEANING = (
    "A module is a set of linked genes that rise together: no two of them are negatively correlated. Its map "
    "is the mean of their standardised posterior means."
)
# Each check that a link can fail: a word for a table, and a sentence.
DOUBTS = {
    "unlikely": "This pair is only a candidate: the other genes explain it well enough.",
    "spill": "It looks like spill: transcripts given to the wrong cell leave such an echo of a link in a "
    "cell. So does a pattern that both genes share.",
    "echo": "It may be an echo: a link in a cell alone gives a fainter one of the other sign across cells.",
    "runs": "The sampler's two runs disagree on it.",
    "prior": "It is no longer probable when the prior is halved.",
    "halves": "It is not found in both halves of the section: it may be weak, or hold in one part only.",
}


def link_name(link: pd.Series | dict) -> str:
    return f"{link['gene_a']} – {link['gene_b']}"


def rounded(values: pd.Series, measure: str = "in_cell") -> list[float]:
    """The very numbers that `decimal` prints. Rounding twice, or NumPy's way, can end on another digit."""
    return [round(value, PLACES[measure]) + 0.0 for value in values.astype(float).tolist()]


def value_text(link: pd.Series | dict, measure: str, column: str | None = None) -> str:
    """With its interval. `column` holds the measure, if that is not its name."""
    value, low, high = (link[f"{column or measure}{end}"] for end in ("", "_low", "_high"))
    return with_interval(value, low, high, partial(decimal, places=PLACES[measure]))


def given_line(result: Result) -> str:
    """What the links are given, and what they may still reflect."""
    given, left = ["all other genes"], []
    if result.model == "counts":
        given.append("each cell's total count")
    else:
        left.append("cell size")
    if result.adjusted_for:
        given += result.adjusted_for
        left += ["finer cell states", "segmentation errors"]
    else:
        left += ["cell types", "batches"]
    ending = "" if result.adjusted_for else ": markers of one type will be linked"
    return f"Links are given {_joined(given, 'and')}. They may still reflect {_joined(left, 'or')}{ending}."


def map_meaning(result: Result) -> str:
    text = "A link's map is its value in the few hundred cells around each spot"
    if not has_surprise(result):
        text += ", approximate for this older result"
    return f"{text}. Red: the genes go together. Blue: they oppose each other. Pale: no sign of either."


def _joined(words: list[str], last: str) -> str:
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else words[0]


def like_spill(links: pd.DataFrame) -> np.ndarray:
    return links["like_spill"].to_numpy(bool) if "like_spill" in links else np.zeros(len(links), bool)


def link_table(links: pd.DataFrame, shown: str = "in_cell") -> pd.DataFrame:
    """Rows of a result's network, worded for a reader, with the doubts about the measure that is `shown`."""
    rows = links.to_dict("records")
    columns = {"Link": [link_name(row) for row in rows]}
    for measure, title in MEASURES.items():
        if links[measure].notna().any():
            columns[f"{title} (90% interval)"] = [value_text(row, measure) for row in rows]
    if links["probability"].notna().any():
        columns["Probability"] = [decimal(row["probability"]) for row in rows]
    failed = _failed(links, shown)
    columns["Doubts"] = [", ".join(failed.columns[row]) or "none" for row in failed.to_numpy()]
    return pd.DataFrame(columns)


def _failed(links: pd.DataFrame, measure: str) -> pd.DataFrame:
    """For rows of a result's network, which of the `DOUBTS` apply. Two are about `across_cells` alone."""
    probable = links["probability"] >= 0.5
    checks = {
        "unlikely": links["probability"] < 0.5,
        "spill": like_spill(links) & (measure == "across_cells"),
        "echo": looks_like_dilution(links) & (measure == "across_cells"),
        "runs": links["runs_disagree"] == 1,
        "prior": probable & (links["probability_half_prior"] < 0.5),
        "halves": probable & np.isin(found_in_halves(links), ["one", "neither"]),
    }
    return pd.DataFrame(checks, links.index, dtype=bool)


def first_doubts(links: pd.DataFrame, measure: str) -> np.ndarray:
    """A word for each row, or none."""
    failed = _failed(links, measure)
    return np.where(failed.any(axis=1), failed.columns.to_numpy(object)[failed.to_numpy().argmax(axis=1)], "")


def doubt_sentences(links: pd.DataFrame, row: int, measure: str) -> list[str]:
    failed = _failed(links.iloc[[row]], measure).iloc[0]
    return [sentence for doubt, sentence in DOUBTS.items() if failed[doubt]]


def link_heading(link: pd.Series, measure: str) -> str:
    where = MEASURES[measure].lower()
    if not link[f"{measure}_low"] * link[f"{measure}_high"] > 0:
        return f"{link_name(link)}: no clear link {where}"
    return f"{link_name(link)}: {'positive' if link[measure] > 0 else 'negative'} {where}"


def link_sentence(links: pd.DataFrame, row: int) -> str:
    link = links.iloc[row]
    parts = [
        f"{title} {value_text(link, measure)}"
        for measure, title in MEASURES.items()
        if pd.notna(link[measure])
    ]
    text = f"{'; '.join(parts).capitalize().replace('(', '(90% interval ', 1)}."
    if pd.notna(link["probability"]):
        both = found_in_halves(links.iloc[[row]]) == ["both"]
        text += f" Probability {decimal(link['probability'])}"
        text += ", and found in both halves of the section." if both else "."
    return text


def gene_sentence(network: Network, gene: str) -> str:
    candidates, module = (
        network.touching(network.ranked, (gene,)),
        network.modules[network.genes.get_loc(gene)],
    )
    count = int((~network.doubtful[candidates]).sum())
    where = f" {MEASURES[network.measure].lower()}" if network.measure == "across_cells" else ""
    if not len(candidates):
        text = f"{gene} has no links: given the other genes, it depends on none."
    elif not count:
        text = f"{gene} has no link{where}. These are its best candidates."
    else:
        noun = "probable link" if network.sampled else "candidate link"
        text = f"{gene} has {counted(count, noun)}{where}."
    return f"{text} It is in module {module}: {network.grouping.name(module)}." if module else text


def modules_sentence(modules: GeneModules) -> str:
    if not modules.count:
        return "No linked genes rise together, so there are no modules."
    return f"{counted(modules.count, 'set')} of linked genes that rise together. Click one for its map."


def spill_sentence(network: Network) -> str:
    """A warning if any links across cells are on show and look like spill."""
    rows = network.passing()
    count = like_spill(network.edges)[rows].sum()
    if network.measure != "across_cells" or not count:
        return ""
    return (
        f"{count:,} of {len(rows):,} {'looks' if count == 1 else 'look'} like spill, as from transcripts "
        "given to the wrong cell. The table marks them."
    )


def change_table(links: pd.DataFrame, names: Sequence[str], measure: str) -> pd.DataFrame:
    """Rows of a `LinkChanges` table, worded for a reader."""
    rows = links.to_dict("records")
    columns = {"Link": [link_name(row) for row in rows], "Change": list(links["change"])}
    for name, side in zip(names, SIDES, strict=True):
        columns[name] = [_side_text(row, side, measure) for row in rows]
    return pd.DataFrame(columns)


def change_sentence(link: pd.Series, names: Sequence[str], measure: str) -> str:
    parts = [f"{name}: {_side_text(link, side, measure)}." for name, side in zip(names, SIDES, strict=True)]
    return " ".join(parts)


def _side_text(link: pd.Series | dict, side: str, measure: str) -> str:
    if pd.isna(link[side]):
        return "not even a candidate"
    text = value_text(link, measure, side)
    return (
        text
        if pd.isna(link[f"{side}_probability"])
        else f"{text}, probability {decimal(link[f'{side}_probability'])}"
    )


def difference_sentence(measured: GroupLinks, row: int, measure: str = "in_cell") -> str:
    """Whether the link at `row` differs between the groups, in which all links were tested."""
    values, name = measured.test.estimates[0, :, row], measured.groups.name
    if measure != "in_cell":
        return f"By the {name} of the cell in the middle. Differences across cells are not tested."
    if np.isnan(measured.test.q_values[row]):
        return f"Fewer than two groups of {name} show both genes in enough cells to compare."
    if not measured.test.differs[row]:
        return f"No clear difference by {name}, at a 5% false discovery rate."
    most, least = (measured.groups.labels[find(values)] for find in (np.nanargmax, np.nanargmin))
    return f"It differs by {name}, at a 5% false discovery rate: highest in {most}, lowest in {least}."


def differences_sentence(measured: GroupLinks) -> str:
    tested, groups, count = (
        int((~np.isnan(measured.test.q_values)).sum()),
        measured.groups,
        measured.test.differs.sum(),
    )
    text = (
        f"{count:,} of {counted(tested, 'pair')} {'differs' if count == 1 else 'differ'} among "
        f"{len(groups.labels)} groups of {groups.name}, at a 5% false discovery rate."
    )
    return f"{text} Left out: {counted(len(groups.left_out), 'small group')}." if groups.left_out else text
