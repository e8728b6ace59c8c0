"""One verdict for each link, with its reason in a sentence.

The rule reads a table of links and nothing else, so it also serves a fit that was stored long ago.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bmw_engine import checks
from bmw_engine.errors import BMWError
from bmw_engine.link_prior import MEASURES, SPIKES, Estimates, LinkPrior

FIRM, TENTATIVE, ARTEFACT, NO_LINK = "firm", "tentative", "likely artefact", "no link"
PROBABLE, SURE = 0.5, 0.95
# A firm link is this many standard errors from zero, and at least this strong.
CLEAR, FAINT = 3.0, 0.05
# A link within cells shows across them at up to this share of its size.
ECHO = 0.5
# Strays link two genes in the cells that barely show them. A true link is about as strong in the others, or
# stronger, since they have more counts.
FOREIGN, AT_HOME = 0.5, 0.8
PLACES = {
    "in_cell": "within cells",
    "across_cells": "between neighbouring cells",
    "both": "within cells and between neighbours",
}


def judge_links(links: pd.DataFrame, columns: int) -> pd.DataFrame:
    """For each row of `links` among so many `columns`: its `verdict`, the `reason`, and where it `holds`.

    `links` has `in_cell` and `across_cells`, each with `_low` and `_high`, as from `Fitted.links`. Where it
    has no `probability`, that is worked out from these. The columns of `Fitted.foreign` are used if they are
    there. `holds` is "in_cell", "across_cells", "both" or, for no link, empty.

    >>> links = pd.DataFrame({"in_cell": [0.3, 0.01], "across_cells": 0.0})
    >>> for name in ("in_cell", "across_cells"):
    ...     links[f"{name}_low"], links[f"{name}_high"] = links[name] - 0.03, links[name] + 0.03
    >>> judge_links(links, columns=10)["verdict"].tolist()
    ['firm', 'no link']
    """
    checks.whole_number("columns", columns, 1)
    estimates, probability = _estimates(links), _numbers(links, "probability")
    if np.isnan(probability).any():
        prior = LinkPrior.learned(estimates, max(columns * (columns - 1) // 2, len(links)))
        probability = np.where(np.isnan(probability), prior.probabilities(estimates), probability)

    within, across = values = np.nan_to_num([_numbers(links, measure) for measure in MEASURES])
    clearance = np.nan_to_num(np.abs(estimates.values) / np.hypot(estimates.errors, SPIKES))
    echo = np.abs(across) < ECHO * np.abs(within)
    # A link between neighbours, in its turn, shows within cells with the other sign.
    own = np.stack([echo | (within * across >= 0) | (clearance[1] < CLEAR), ~echo])
    clear = own & (clearance >= CLEAR)
    strong = clear & (np.abs(values) >= FAINT)
    clearest = np.arange(2)[:, None] == (own * clearance).argmax(axis=0)
    in_cell, across_cells = np.where(strong.any(axis=0), strong, clearest)
    holds = np.select([in_cell & across_cells, in_cell], ["both", "in_cell"], "across_cells")

    unlikely = probability < PROBABLE
    foreign = in_cell & like_strays(within, _numbers(links, "foreign_share"), _numbers(links, "at_home"))
    rules = [
        (
            unlikely & (np.abs(estimates.values) > ndtri(0.95) * estimates.errors).any(axis=0),
            NO_LINK,
            "Its interval leaves zero out, but among so many pairs, chance and small errors often do that.",
        ),
        (unlikely, NO_LINK, "The data give no good reason to believe in it."),
        (foreign, ARTEFACT, _foreign_reasons(links)),
        (probability < SURE, TENTATIVE, "It is more likely than not, but chance could have made it."),
        (~clear.any(axis=0), TENTATIVE, "It is probable, but its measured strength is too close to zero."),
        (
            ~strong.any(axis=0),
            TENTATIVE,
            "It is beyond chance, but so faint that small errors of measurement could have made it.",
        ),
    ]
    applies, verdicts, reasons = zip(*rules, strict=True)
    firm = [f"It holds {PLACES[where]}, well beyond chance, and is not faint." for where in holds]
    table = {
        "verdict": np.select(applies, verdicts, FIRM),
        "reason": np.select(applies, [np.array(each, object) for each in reasons], np.array(firm, object)),
        "holds": np.where(unlikely, "", holds),
    }
    return pd.DataFrame(table, links.index, dtype=object)


def like_strays(in_cell: np.ndarray, foreign_share: np.ndarray, at_home: np.ndarray) -> np.ndarray:
    return (in_cell > 0) & (foreign_share > FOREIGN) & ~(at_home >= AT_HOME)


def _estimates(links: pd.DataFrame) -> Estimates:
    """What was measured is the middle of the 90% interval."""
    wanted = [f"{measure}{end}" for end in ("", "_low", "_high") for measure in MEASURES]
    if lacking := [name for name in wanted if name not in links]:
        raise BMWError(f"The links have no column {', '.join(lacking)}. Give a table from `Fitted.links`.")
    _, low, high = np.reshape([_numbers(links, name) for name in wanted], (3, 2, len(links)))
    return Estimates((low + high) / 2, (high - low) / 2 / ndtri(0.95))


def _numbers(links: pd.DataFrame, name: str) -> np.ndarray:
    return links[name].to_numpy(float) if name in links else np.full(len(links), np.nan)


def _foreign_reasons(links: pd.DataFrame) -> list[str]:
    types = links["points_to"] if "points_to" in links else [""] * len(links)
    return [
        "It comes mostly from cells that barely show either gene, which points to stray transcripts"
        + (f" from {name}." if pd.notna(name) and name != "" else ".")
        for name in types
    ]
