"""What stands beside the picture: words on the picked gene or link, the table of links, and the modules."""

from html import escape

import numpy as np
import pandas as pd

from bmw_explorer.names import counted
from bmw_explorer.presentation.chart_style import module_colours
from bmw_explorer.presentation.wording import decimal, found_in_halves, with_interval
from bmw_explorer.results.network import Network
from bmw_explorer.views.parts import line

NUMBERS = {
    "strength": "Strength",
    "probability": "Prob.",
    "strength_low": "90% from",
    "strength_high": "90% to",
    "same_cell": "Same cell",
    "neighbourhood": "Neighbourhood",
    "screen": "Screen",
    "probability_half_prior": "Half prior",
}


def link_rows(network: Network, rows: np.ndarray) -> pd.DataFrame:
    """Numbers stay numbers, so that they sort. The index is the row of the edge table."""
    edges = network.edges.iloc[rows]
    table = pd.DataFrame({"Gene": edges["parent"], "Partner": edges["child"]}, dtype=object)
    table[list(NUMBERS.values())] = edges[list(NUMBERS)].astype(float).round(3)
    table["Halves"] = found_in_halves(edges)
    table["Runs"] = np.where(network.disagree[rows], "disagree", "agree" if network.sampled else "–")
    return table


def about_link(network: Network, row: int) -> str:
    edge = network.edges.iloc[row]
    sign = "negative" if edge["strength"] < 0 else "positive"
    text = f"Strength {with_interval(edge['strength'], edge['strength_low'], edge['strength_high'], decimal)}"
    if edge["c"] != 0:
        text += f": {decimal(edge['same_cell'])} in the same cell and "
        text += f"{decimal(edge['neighbourhood'])} in its neighbourhood"
    if network.sampled:
        text += f". Probability {decimal(edge['probability'])}"
    if network.disagree[row]:
        runs = f"{decimal(edge['probability_run_1'])} and {decimal(edge['probability_run_2'])}"
        text += f", but the two runs disagree ({runs})"
    halves = {"both": "both halves", "one": "one half", "neither": "neither half"}
    if found := halves.get(found_in_halves(network.edges.iloc[[row]])[0]):
        text += f"; found in {found} of the section"
    return line(f"{edge['parent']} and {edge['child']}: {sign} association", "heading") + line(
        f"{text}.", "hint"
    )


def about_gene(network: Network, gene: str) -> str:
    rows = network.touching(network.passing(), (gene,))
    position = network.genes.get_loc(gene)
    partners = network.genes[network.ends[rows[:4]].sum(axis=1) - position]
    strongest = ", ".join(
        f"{name} ({decimal(network.strength[row])})" for name, row in zip(partners, rows, strict=False)
    )
    module = network.modules[position]
    text = f"In module {module}, with " if module else "In no module, with "
    text += counted(len(rows), "probable link" if network.sampled else "candidate link")
    return line(gene, "heading") + line(
        text + (f"; the strongest: {strongest}." if strongest else "."), "hint"
    )


def module_list(network: Network) -> str:
    numbers = np.arange(1, network.modules.max(initial=0) + 1)
    entries = "".join(
        f'<div><i style="background: {colour}"></i><span><b>{number}.</b> '
        f"{escape(', '.join(network.members(number)))}</span></div>"
        for number, colour in zip(numbers, module_colours(numbers), strict=True)
    )
    if not entries:
        return line("No genes are positively linked, so there are no modules.", "hint")
    return (
        line("A module is a group of positively linked genes.", "hint")
        + f'<div class="legend">{entries}</div>'
    )
