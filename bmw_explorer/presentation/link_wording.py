"""Links in words and in rounded figures. Every view rounds through here, so a link reads the same in all."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bmw_explorer.analysis.counting import NOT_FREE_OF_DEPTH
from bmw_explorer.analysis.dominance import dominant_gene
from bmw_explorer.analysis.group_links import GroupLinks
from bmw_explorer.analysis.local_links import has_surprise
from bmw_explorer.names import counted
from bmw_explorer.presentation.link_changes import SIDES
from bmw_explorer.presentation.network import MOST_DRAWN, LinkFilter, Network, Shown
from bmw_explorer.presentation.wording import decimal, with_interval
from bmw_explorer.results.result import ARTEFACT, FIRM, MEASURES, NO_LINK, TENTATIVE, Result

PLACES = {"in_cell": 2, "across_cells": 3}
LINK_MEANING = {
    "in_cell": "A link joins two genes that vary together within a cell, after allowing for every other gene "
    "and for the cells around. It does not say which regulates which.",
    "across_cells": "A link joins a gene in one cell to another gene in its neighbours, after allowing for "
    "every other gene. That is dependence, and need not be signalling.",
}
# What is on show down to each verdict.
SHOWN_NOUNS = {FIRM: "firm link", TENTATIVE: "firm or tentative link", ARTEFACT: "link", NO_LINK: "candidate"}


def link_name(link: pd.Series | dict) -> str:
    return f"{link['gene_a']} – {link['gene_b']}"


def rounded(values: pd.Series, measure: str = "in_cell") -> list[float]:
    """The very numbers that `decimal` prints. Rounding twice, or NumPy's way, can end on another digit."""
    return [round(value, PLACES[measure]) + 0.0 for value in values.astype(float).tolist()]


def value_text(link: pd.Series | dict, measure: str, column: str | None = None) -> str:
    """With its interval. `column` holds the measure, if that is not its name."""
    value, low, high = (link[f"{column or measure}{end}"] for end in ("", "_low", "_high"))
    return with_interval(value, low, high, partial(decimal, places=PLACES[measure]))


def given_annotations(result: Result) -> list[str]:
    """The cell types, if any, and whatever else was adjusted for."""
    return list(dict.fromkeys(filter(None, [str(result.info.get("cell_types", "")), *result.adjusted_for])))


def given_line(result: Result) -> str:
    """What the links are given, and what they may still reflect."""
    given, left = ["all other genes"], []
    if result.model == "counts":
        given.append("each cell's total count")
    else:
        left.append("cell size")
    annotations = given_annotations(result)
    given += annotations
    if result.info.get("strays_removed", False):
        return (
            f"Links are given {_joined(given, 'and')}, and are sought in each cell's own counts. They may "
            "still reflect finer cell states."
        )
    if annotations:
        left += ["finer cell states", "stray transcripts"]
    else:
        left += ["cell types", "batches"]
    ending = "" if annotations else ": markers of one type will be linked"
    return f"Links are given {_joined(given, 'and')}. They may still reflect {_joined(left, 'or')}{ending}."


def network_caveats(result: Result) -> list[str]:
    """What is approximate or could mislead in this result's network. Each has a short name before a colon."""
    caveats = []
    if result.links_from_edges:
        caveats.append(
            "From an older result: each link is its edge's strength, which depends on the order of the genes "
            "and has too narrow an interval. Fit again for links that do not."
        )
    if result.info["stage"] == "vi":
        caveats.append("Approximate: the strengths come from the quick variational stage.")
    sampler = result.info.get("sampler", {})
    if sampler.get("approximation") and sampler.get("links", "sampled") == "sampled":
        caveats.append(f"Approximate probabilities: {sampler['approximation']}")
    if len(result.links) and result.links["probability"].isna().all():
        caveats.append(
            "No probabilities: they were not worked out, so verdicts rest on the values and intervals."
        )
    if dominant := dominant_gene(result):
        caveats.append(f"One gene dominates: {_arithmetic(*dominant)}")
    if len(missing := result.info.get("missing_types", ())):
        caveats.append(
            f"A cell type may be missing: {counted(len(missing), 'module')} in few cells. See the modules."
        )
    return caveats


def _arithmetic(gene: str, share: float) -> str:
    return (
        f"{gene} holds {share:.0%} of the modelled genes' counts, and so moves each cell's total. Other "
        "genes can be linked to it by arithmetic alone."
    )


def shown_summary(network: Network, choice: LinkFilter, shown: Shown, measure: str = "probability") -> str:
    """How many links are on show, and how many are hidden. `measure` names the `probability` column."""
    eligible = network.passing(replace(choice, strength=0))
    noun = SHOWN_NOUNS[choice.verdict] if network.judged else "link"
    if choice.known is not None and "known" in network.edges:
        noun = f"{'known' if choice.known else 'new'} {noun}"
    links = counted(len(eligible), noun)
    if network.measure == "across_cells":
        links += " across cells"
    if network.sampled and choice.probability:
        links += f" with {measure} ≥ {choice.probability:g}"
    hidden = len(np.setdiff1d(eligible, shown.links))
    if shown.own_layout:
        text = f"Around {' and '.join(choice.picked)}: {len(eligible) - hidden:,} of {links}."
    elif hidden:
        added = f", and {shown.extra} more of {choice.picked[0]}" if shown.extra else ""
        text = f"The {len(shown.links) - shown.extra:,} strongest of {links}{added}; {hidden:,} hidden."
    else:
        text = f"{links}; none is hidden." if len(eligible) else f"{links}."
    if len(shown.links) > MOST_DRAWN:
        text += f" The strongest {MOST_DRAWN:,} are drawn."
    if choice.moral:
        drawn = f", of which {len(shown.moral):,} are drawn" if shown.moral_count > len(shown.moral) else ""
        text += f" The moral graph adds {shown.moral_count:,}{drawn}."
    return text


def verdicts_sentence(network: Network) -> str:
    firm, tentative, artefacts, _ = np.bincount(network.verdicts, minlength=4).tolist()
    return (
        f"Of {counted(len(network.edges), 'candidate')}, {firm:,} {'is' if firm == 1 else 'are'} firm, "
        f"{tentative:,} tentative and {counted(artefacts, 'likely artefact')}."
    )


def map_meaning(result: Result) -> str:
    text = "A link's map is its value in the few hundred cells around each spot"
    if not has_surprise(result):
        text += ", approximate for this older result"
    return f"{text}. Red: the genes go together. Blue: they oppose each other. Pale: no sign of either."


def _joined(words: list[str], last: str) -> str:
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else words[0]


def link_table(links: pd.DataFrame) -> pd.DataFrame:
    """Rows of a result's network, worded for a reader."""
    rows = links.to_dict("records")
    columns = {"Link": [link_name(row) for row in rows], "Verdict": list(links["verdict"])}
    for measure, title in MEASURES.items():
        if links[measure].notna().any():
            columns[f"{title} (90% interval)"] = [value_text(row, measure) for row in rows]
    if links["probability"].notna().any():
        columns["Probability"] = [decimal(row["probability"]) for row in rows]
    sources = [row.get("points_to", "") if row["verdict"] == ARTEFACT else "" for row in rows]
    if any(sources):
        columns["Points to"] = [source or "–" for source in sources]
    if "known" in links:
        columns["Known"] = ["yes" if row["known"] else "no" for row in rows]
    return pd.DataFrame(columns)


def link_heading(link: pd.Series, measure: str) -> str:
    where = MEASURES[measure].lower()
    if link["holds"] not in (measure, "both"):
        return f"{link_name(link)}: no clear link {where}"
    return f"{link_name(link)}: {'positive' if link[measure] > 0 else 'negative'} {where}"


def verdict_sentence(result: Result, link: pd.Series) -> str:
    text = f"{link['verdict'].capitalize()}. {link['reason']}"
    dominant = dominant_gene(result)
    if dominant and dominant[0] in (link["gene_a"], link["gene_b"]):
        text += f" {_arithmetic(*dominant)}"
    return text


def link_sentence(link: pd.Series) -> str:
    parts = [
        f"{title} {value_text(link, measure)}"
        for measure, title in MEASURES.items()
        if pd.notna(link[measure])
    ]
    text = f"{'; '.join(parts).capitalize().replace('(', '(90% interval ', 1)}."
    if pd.notna(link["probability"]):
        text += f" Probability {decimal(link['probability'])}."
    if "known" in link:
        text += " A known pair." if link["known"] else " Not among the known pairs."
    return text


def removed_summary(result: Result) -> str:
    count = len(result.info["removed_links"])
    if not count:
        return "Taking out stray transcripts and wrong labels removed no link."
    return f"Taking out stray transcripts and wrong labels removed {counted(count, 'link')}."


def removed_sentence(link: pd.Series) -> str:
    return (
        f"In the counts as measured it was {decimal(link['before'])}, and in the cells' own it is "
        f"{decimal(link['after'])}. Strays or wrong labels of {link['explained_by']} explain it."
    )


def removed_table(removed: pd.DataFrame) -> pd.DataFrame:
    """Rows of a result's `removed_links`, worded for a reader."""
    rows = removed.to_dict("records")
    columns = {
        "Link": [link_name(row) for row in rows],
        "As measured": [decimal(row["before"]) for row in rows],
        "In own counts": [decimal(row["after"]) for row in rows],
        "Explained by": list(removed["explained_by"]),
    }
    return pd.DataFrame(columns)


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
        firm = int((network.verdicts[candidates] == 0).sum())
        text = f"{gene} has {counted(count, 'link')}{where}, {firm:,} firm."
    return f"{text} It is in module {module}: {network.grouping.name(module)}." if module else text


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
    text = f"{link[f'{side}_verdict']}, {value_text(link, measure, side)}"
    probability = link[f"{side}_probability"]
    return text if pd.isna(probability) else f"{text}, probability {decimal(probability)}"


def difference_sentence(result: Result, measured: GroupLinks, row: int, measure: str = "in_cell") -> str:
    """Whether the link at `row` differs between the groups, in which all links were tested."""
    values, name = measured.test.estimates[0, :, row], measured.groups.name
    if measure != "in_cell":
        return f"By the {name} of the cell in the middle. Differences across cells are not tested."
    if np.isnan(measured.test.q_values[row]):
        return f"Fewer than two groups of {name} show both genes in enough cells to compare."
    if not measured.test.differs[row]:
        return f"No clear difference by {name}, at a 5% false discovery rate."
    most, least = (measured.groups.labels[find(values)] for find in (np.nanargmax, np.nanargmin))
    text = f"It differs by {name}, at a 5% false discovery rate: highest in {most}, lowest in {least}."
    return text + _depth_caveat(result)


def _depth_caveat(result: Result) -> str:
    """For a sentence on groups to end with. Only a fit that kept its expected counts is free of depth."""
    return "" if "bmw_expected" in result.adata.layers else f" {NOT_FREE_OF_DEPTH}"


def differences_sentence(result: Result, measured: GroupLinks) -> str:
    tested, groups, count = (
        int((~np.isnan(measured.test.q_values)).sum()),
        measured.groups,
        measured.test.differs.sum(),
    )
    text = (
        f"{count:,} of {counted(tested, 'pair')} {'differs' if count == 1 else 'differ'} among "
        f"{len(groups.labels)} groups of {groups.name}, at a 5% false discovery rate."
    )
    text += _depth_caveat(result) if count else ""
    return f"{text} Left out: {counted(len(groups.left_out), 'small group')}." if groups.left_out else text
