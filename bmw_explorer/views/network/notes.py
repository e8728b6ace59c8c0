"""The lines above and below the picture: what the links are given, and what a link means."""

from html import escape

from bmw_explorer.presentation.link_wording import LINK_MEANING, given_line, spill_sentence
from bmw_explorer.presentation.network import Network
from bmw_explorer.presentation.wording import network_caveats
from bmw_explorer.results.result import Result
from bmw_explorer.views.parts import line


def given_heading(result: Result) -> str:
    """Each caveat is a badge with its words up to the colon, and all of them in its tooltip."""
    badges = "".join(
        f' <span class="badge" title="{escape(caveat)}">{escape(caveat.partition(":")[0])}</span>'
        for caveat in network_caveats(result)
    )
    return f"<p>{escape(given_line(result))}{badges}</p>"


def meaning_note(network: Network, measure: str) -> str:
    return line(LINK_MEANING[measure], "hint") + line(spill_sentence(network), "warning")
