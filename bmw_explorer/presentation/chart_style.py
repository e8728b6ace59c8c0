"""How charts and networks look, in the page and in the exported figures alike."""

import numpy as np
import pandas as pd

from bmw_explorer.presentation.colours import many_colours
from bmw_explorer.presentation.network import Network, Shown
from bmw_explorer.results.result import clear_of_zero

METHOD_COLOURS = {"bmw": "#1f88d0", "one_gene": "#999999", "ridge": "#ee7733", "factor": "#009988"}
POSITIVE, NEGATIVE, NEUTRAL = "#d6604d", "#4393c3", "#999999"
MODULE_COLOURS = (
    *("#e69f00", "#009e73", "#aa4499", "#56b4e9", "#cc3311", "#6655cc"),
    *("#e8d93a", "#ee99aa", "#997700", "#99ddcc", "#0072b2", "#bbcc33"),
)
NO_MODULE = "#bbbbbb"
PICKED = "#f2c200"
MOST_KEYED = 22


def module_colours(modules: np.ndarray) -> list[str]:
    """Grey for a gene in no module. The first twelve are the easiest to tell apart."""
    colours = (*MODULE_COLOURS, *many_colours()[10:])
    return [colours[(module - 1) % len(colours)] if module else NO_MODULE for module in modules]


def sign_colours(strength: np.ndarray) -> list[str]:
    return [NEGATIVE if value < 0 else POSITIVE for value in strength]


def group_colours(groups: pd.DataFrame, measure: str) -> list[str]:
    """The colour of a link's sign in each group, or grey where its interval holds zero."""
    return np.where(
        clear_of_zero(groups, measure), sign_colours(groups[measure].to_numpy()), NEUTRAL
    ).tolist()


def link_widths(strength: np.ndarray, strongest: float) -> np.ndarray:
    """In pixels, from 0.7 to 5."""
    return 0.7 + 4.3 * np.abs(strength) / max(strongest, 1e-12)


def link_opacity(count: int) -> float:
    return float(np.clip(16 / np.sqrt(count + 1), 0.35, 0.9))


def gene_radius(count: int) -> float:
    """In pixels, when `count` genes are shown."""
    return float(np.clip(65 / np.sqrt(count + 1), 3, 8))


def key_strengths(strongest: float) -> list[float]:
    """Round strengths for a key to the lines: strong and weak, of each sign."""
    strong, weak = float(f"{strongest:.1g}"), float(f"{strongest / 5:.1g}")
    return [strong, weak, -strong, -weak] if strongest > 0 else []


def module_key(network: Network, shown: Shown) -> list[tuple[str, str]]:
    """The colour and name of each module on show."""
    modules = np.unique(network.modules[shown.genes])
    listed, rest = np.split(modules[modules > 0], [MOST_KEYED])
    names = [f"{module}: {' / '.join(network.members(module)[:2])}" for module in listed]
    key = list(zip(module_colours(listed), names, strict=True))
    if len(rest):
        key.append(("none", f"and {len(rest)} more"))
    if 0 in modules:
        key.append((NO_MODULE, "In no module"))
    return key
