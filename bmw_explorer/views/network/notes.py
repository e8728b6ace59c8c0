"""The line above the picture: what the links are given, and what could mislead."""

from html import escape

from bmw_explorer.presentation.link_wording import given_line, network_caveats
from bmw_explorer.results.result import Result


def given_heading(result: Result) -> str:
    """Each caveat is a badge with its words up to the colon, and all of them in its tooltip."""
    badges = "".join(
        f' <span class="badge" title="{escape(caveat)}">{escape(caveat.partition(":")[0])}</span>'
        for caveat in network_caveats(result)
    )
    return f"<p>{escape(given_line(result))}{badges}</p>"
