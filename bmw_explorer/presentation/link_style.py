"""How a link's verdict and probability show in its line, in the page and in the exported figures alike."""

import numpy as np

from bmw_explorer.presentation.chart_style import NEUTRAL, link_opacity, sign_colours
from bmw_explorer.presentation.network import Network, Shown
from bmw_explorer.results.result import ARTEFACT, FIRM, NO_LINK, TENTATIVE, VERDICTS

ARTEFACT_COLOUR, KNOWN_COLOUR = "#9a7b2e", "#555555"
DASHES = {FIRM: "solid", TENTATIVE: "dashed", ARTEFACT: "dashed", NO_LINK: "dotted"}
# The share of its opacity that a line of probability zero keeps.
PALEST = 0.35


def _verdicts(network: Network, rows: np.ndarray) -> np.ndarray:
    return np.array(VERDICTS)[network.verdicts[rows]]


def link_dashes(network: Network, rows: np.ndarray) -> list[str]:
    return [DASHES[verdict] for verdict in _verdicts(network, rows)]


def link_colours(network: Network, rows: np.ndarray) -> list[str]:
    """That of its sign, but for a likely artefact."""
    signs = sign_colours(network.strength[rows])
    return np.where(_verdicts(network, rows) == ARTEFACT, ARTEFACT_COLOUR, signs).tolist()


def link_opacities(network: Network, rows: np.ndarray) -> np.ndarray:
    """A less probable link is paler."""
    probability = np.nan_to_num(network.edges["probability"].to_numpy(float)[rows], nan=1)
    return link_opacity(len(rows)) * (PALEST + (1 - PALEST) * probability)


def line_key(network: Network, shown: Shown) -> list[tuple[str, str, str]]:
    """The dash, the colour and the meaning of each kind of line on show, apart from the signs."""
    present = set(_verdicts(network, shown.drawn)) - (set() if network.judged else {FIRM})
    key = [
        (DASHES[verdict], ARTEFACT_COLOUR if verdict == ARTEFACT else NEUTRAL, verdict.capitalize())
        for verdict in VERDICTS
        if verdict in present
    ]
    return [*key, ("dashdot", NEUTRAL, "Moral graph only")] if len(shown.moral) else key


def known_marks(network: Network, shown: Shown) -> np.ndarray:
    """(k, 2) the middle of each drawn link that is known."""
    return shown.positions[network.ends[shown.drawn[network.known[shown.drawn]]]].mean(axis=1)
