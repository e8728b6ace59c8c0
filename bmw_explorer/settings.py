"""Every choice that decides a fit, apart from the section and the shapes."""

import json
import math
from dataclasses import asdict, dataclass, fields
from numbers import Integral, Real
from typing import Any

from bmw_engine import BMWError

CHOICES = {
    "transform": ("auto", "none", "log1p", "normalize-log1p"),
    "model": ("auto", "counts", "tissue", "paper"),
    "stage": ("refine", "vi"),
    "order": ("variance", "given"),
}
# Each is None, "all", a count or names.
GENE_CHOICES = ("genes", "map_genes")
NAME_LISTS = ("hold_out", "barrier_labels", "add_genes", "adjust_for")
# What each transform, once `auto` has been settled, makes of the values.
VALUE_LABELS = {
    "none": "Expression",
    "log1p": "log(1 + value)",
    "normalize-log1p": "log(1 + normalised count)",
}

# Type, least and greatest value.
RANGES: dict[str, tuple[type, float, float]] = {
    "seed": (int, 0, 2**63 - 1),
    "neighbours": (int, 2, 100),
    "longest_edge": (float, 1e-300, math.inf),
    "max_parents": (int, 0, 200),
    "screen_threshold": (float, 0, 1),
    "edge_prior": (float, 1e-6, 1 - 1e-6),
    "slab_sd": (float, 1e-4, 100),
    "sweeps": (int, 20, 100_000),
    "factor_rank": (int, 1, 200),
    "exact_limit": (int, 0, 500),
}
HELP = {
    "transform": "How values are prepared. Auto normalises and logs counts, and leaves other values alone.",
    "genes": "Which genes to model: all of up to 1,200, or the 1,000 most spatial. Fewer past 30,000 cells.",
    "add_genes": "Genes to model as well as those.",
    "map_genes": "Further genes that get maps from the fitted ones, and change nothing in the fit.",
    "adjust_for": "Annotations, of labels or numbers, whose effect is taken out before links are sought.",
    "compare_by": "An annotation in whose groups each link is measured. drawn_regions takes the drawn ones.",
    "cell_types": "The cells' types: an annotation, computed_clusters, or a table of amounts. Links are "
    "given the types, and are free of stray transcripts and wrong labels.",
    "named_clusters": "The clusters.json exported with a fit: computed_clusters, as named in the page.",
    "hold_out": "Genes to hide inside the hold-out shapes, so that their prediction can be tested there.",
    "in_turn": "Learn from the cells outside the hold-out shapes, then predict each gene from the others.",
    "model": "Counts allows for each cell's size, and auto picks it for counts. Tissue is for other values. "
    "Paper is the published model.",
    "stage": "Refine goes on to the exact fit. VI stops at the quick approximation.",
    "edges": "Your own gene pairs to test, in place of the automatic screen.",
    "order": "The order in which the screen takes genes. It does not say which gene regulates which.",
    "edge_probabilities": "Work out how probable each link between genes is.",
    "seed": "The same seed gives the same result.",
    "neighbours": "How many nearby cells each cell is joined to.",
    "longest_edge": "Cells further apart than this, in the section's units, are never neighbours.",
    "barrier_column": "An annotation whose borders act as barriers.",
    "barrier_labels": "One label is cut off from all the rest; several from each other; none means all.",
    "max_parents": "The most links that the screen proposes from one gene to the genes before it.",
    "screen_threshold": "The weakest partial correlation that the screen still proposes as a link.",
    "edge_prior": "How probable any one link is beforehand. Unless given, it is learned from the data.",
    "slab_sd": "How large the coefficient of a real link is expected to be.",
    "sweeps": "More sweeps give steadier link probabilities and take longer.",
    "exact_limit": "The most connected genes for the exact sampler. More get a quicker, approximate one.",
    "refit": "Fit ranges and spreads again on the probable links, before the exact sampler runs.",
    "factor_rank": "How many shared patterns the factor baseline may use.",
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """`HELP` explains each field. None means a default that depends on the section or the model.

    `edges` holds (parent, child) pairs; an empty tuple means independent genes.
    With `in_turn` and no `hold_out`, every modelled gene takes a turn.
    `named_clusters` is the content of the file, not its path: see `analysis.named_clusters`.
    """

    transform: str = "auto"
    genes: str | int | tuple[str, ...] | None = None
    hold_out: tuple[str, ...] = ()
    in_turn: bool = False
    model: str = "auto"
    stage: str = "refine"
    edges: tuple[tuple[str, str], ...] | None = None
    order: str = "variance"
    edge_probabilities: bool = True
    seed: int = 0
    neighbours: int = 15
    longest_edge: float | None = None
    barrier_column: str | None = None
    barrier_labels: tuple[str, ...] = ()
    max_parents: int | None = None
    screen_threshold: float | None = None
    edge_prior: float | None = None
    slab_sd: float = 0.25
    sweeps: int = 250
    factor_rank: int = 10
    add_genes: tuple[str, ...] = ()
    map_genes: str | int | tuple[str, ...] | None = None
    adjust_for: tuple[str, ...] = ()
    compare_by: str | None = None
    exact_limit: int = 40
    refit: bool = False
    cell_types: str | None = None
    named_clusters: str | None = None

    def __post_init__(self) -> None:
        for name, allowed in CHOICES.items():
            if getattr(self, name) not in allowed:
                raise BMWError(f"{name} is '{getattr(self, name)}'. Choose one of {', '.join(allowed)}.")
        for spec in fields(self):
            value = getattr(self, spec.name)
            if spec.name in RANGES and not (value is None and spec.default is None):
                self._set(spec.name, _number(spec.name, value, *RANGES[spec.name]))
        for name in GENE_CHOICES:
            value = getattr(self, name)
            if isinstance(value, Integral):
                self._set(name, _number(name, value, int, 1, math.inf))
            elif value is not None and not (isinstance(value, str) and value == "all"):
                self._set(name, _names(value))
        for name in NAME_LISTS:
            self._set(name, _names(getattr(self, name)))
        if self.edges is not None:
            self._set("edges", tuple((str(parent), str(child)) for parent, child in self.edges))

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Settings":
        return cls(**json.loads(text))


def _names(names: Any) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(dict.fromkeys(str(name) for name in names))


def _number(name: str, value: Any, kind: type, least: float, greatest: float) -> Any:
    if not isinstance(value, Integral if kind is int else Real) or not least <= kind(value) <= greatest:
        noun = "a whole number" if kind is int else "a number"
        span = f"of at least {least:g}" if greatest > 1e18 else f"from {least:g} to {greatest:g}"
        raise BMWError(f"{name} is {value}. Give {noun} {span}.")
    return kind(value)
