"""What a module is, and which links are known, in words."""

import numpy as np
import pandas as pd

from bmw_explorer.analysis.modules import GeneModules
from bmw_explorer.analysis.references import Enrichment, KnownPairs, Matched
from bmw_explorer.names import counted, listed
from bmw_explorer.presentation.network import Network
from bmw_explorer.results.result import Result

MODULE_MEANING = (
    "A module is a set of linked genes that rise together: no two of them are negatively correlated. Its map "
    "is the mean of their standardised levels."
)
NAMED_SETS = 3


def modules_sentence(modules: GeneModules) -> str:
    if not modules.count:
        return "No linked genes rise together, so there are no modules."
    return f"{counted(modules.count, 'set')} of linked genes that rise together. Click one for its map."


def missing_type_sentences(result: Result) -> dict[int, str]:
    """By module, for those that look like a type which the labels lack."""
    return {
        int(
            row["module"]
        ): "This may be a cell type or state that the labels lack: its genes are high together "
        f"in {counted(row['cells'], 'cell')} ({row['share']:.1%}), most often labelled {row['host_type']}."
        for row in result.info.get("missing_types", pd.DataFrame()).to_dict("records")
    }


def matched_sentence(matched: Matched, file: str) -> str:
    text = f"{matched.found:,} of {counted(matched.modelled, 'modelled gene')} are in {file}"
    if not matched.found:
        return f"{text}, whose names look like {listed(matched.examples, 3)}."
    return f"{text}, {matched.by_case:,} matched across letter case." if matched.by_case else f"{text}."


def enrichment_summary(enrichment: Enrichment) -> str:
    rich = enrichment.significant["module"].nunique()
    return (
        f"{matched_sentence(enrichment.matched, enrichment.file)} Against the modelled genes, "
        f"{counted(rich, 'module')} {'is' if rich == 1 else 'are'} rich in a set, "
        "at a 5% false discovery rate."
    )


def enrichment_sentence(enrichment: Enrichment, module: int) -> str:
    sets = enrichment.significant[enrichment.significant["module"] == module]
    if sets.empty:
        return f"It is rich in no set of {enrichment.file}, at a 5% false discovery rate."
    named = [
        f"{row.title} ({row.overlap} of {row.set_size} modelled genes, q = {row.q_value:.1g})"
        for row in sets.iloc[:NAMED_SETS].itertuples()
    ]
    more = f"; and {len(sets) - NAMED_SETS:,} more" if len(sets) > NAMED_SETS else ""
    return f"Rich in {'; '.join(named)}{more}."


def known_summary(result: Result, network: Network, known: KnownPairs) -> str:
    """The share among all pairs says what chance alone would give."""
    among, links = known.among(result), network.passing()
    text = matched_sentence(among.matched, known.file)
    if not among.matched.found:
        return text
    count = int(np.sum(network.known[links]))
    return (
        f"{count:,} of {counted(len(links), 'firm or tentative link')} {'is' if count == 1 else 'are'} known "
        f"({count / max(len(links), 1):.0%}, against {among.share:.1%} of all pairs). {text}"
    )
