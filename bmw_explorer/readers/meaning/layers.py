"""Which of an object's matrices to use. After scanpy, X is seldom the counts."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bmw_engine import BMWError
from bmw_explorer.names import counted
from bmw_explorer.readers import vocabulary
from bmw_explorer.readers.choices import ChoiceNeeded
from bmw_explorer.readers.columns.judging import dense
from bmw_explorer.readers.kinds import Verdict, judge_kind
from bmw_explorer.readers.missing import without_codes
from bmw_explorer.readers.reading import Reading, failing
from bmw_explorer.readers.source import Source
from bmw_explorer.readers.text.frames import text_of
from bmw_explorer.section import KINDS

_GLANCE_VALUES, _GLANCE_RUNS, _FEWEST_ROWS = 200_000, 4, 120
_MOST_MARKERS = 60
_WORDS = {**KINDS, "binary": "all 0 or 1"}
# Nothing but words for the counts as they were measured: counts, raw_counts, X_umi, originalexp_counts.
_PLAIN = re.compile(
    r"(?=.*(count|umi))((obsm|x|raw|orig(inal)?(exp)?|rna|gex|gene|spatial|umis?|counts?"
    r"|matrix|data|total) ?)+"
)


@dataclass
class Layers:
    """A source's matrices, each judged by the same few of a section's `rows`."""

    source: Source
    rows: np.ndarray
    _glances: dict[str, tuple[np.ndarray, Verdict] | None] = field(default_factory=dict)

    def choose(self, reading: Reading) -> str:
        """The layer that the user named, or else the counts that X was made from, or else X."""
        layers, options, name = self.source.layers, reading.options, self.source.name
        if not layers:
            raise BMWError(f"{name} has no expression values in X, layers or raw. Save it again with them.")
        given = options.layer
        if given is None and options.kind is None and len(layers) > 1 and (counts := self._counts()):
            instead = f", and not X, whose values are {_WORDS[self._kind('X')]}" if "X" in layers else ""
            overrule = " To use X, give --layer X." if instead else ""
            reading.log.note(f"Took the counts in '{counts}'{instead}.{overrule}")
            return counts
        if given in (None, "X") and ("X" in layers or len(layers) == 1):
            if "X" not in layers:
                reading.log.note(f"X is empty, so the values come from {next(iter(layers))}.")
            return "X" if "X" in layers else next(iter(layers))
        if given is not None and (found := vocabulary.match(given, layers)):
            return found
        problem = "has no X" if given is None else f"has no layer '{given}'"
        choices = {layer: f"{layer}: {self.describe(layer)}" for layer in layers}
        raise ChoiceNeeded(f"{name} {problem}. Which values should be used?", "layer", choices)

    def describe(self, name: str) -> str:
        if self._glance(name) is None:
            return "unreadable"
        return f"{counted(self.source.layers[name].matrix.shape[1], 'gene')}, {_WORDS[self._kind(name)]}"

    def _counts(self) -> str | None:
        """A layer of counts is trusted if its name says so, or if X follows from it."""
        layers = self.source.layers
        if "result" in self.source.facts or ("X" in layers and self._kind("X") in ("counts", "")):
            return None
        ranks = {}
        for name in layers:
            if name == "X" or self._kind(name) != "counts" or (glance := self._glance(name)) is None:
                continue
            (block, verdict), spoken = glance, vocabulary.words(name)
            plain, same_genes = bool(_PLAIN.fullmatch(spoken)), not name.startswith("raw")
            # Antibodies' intensities are often whole numbers too, but large ones.
            intensities = block.shape[1] <= _MOST_MARKERS and np.nanquantile(block, 0.25) > 50
            if (
                np.nanmax(block, initial=0) <= 1
                or not (plain or verdict.whole)
                or (intensities and not plain)
            ):
                continue
            agreement = self._agreement(name) if "X" in layers else 0.0
            if plain or agreement > (0.6 if re.search(r"^raw( x)?$", spoken) else 0.9):
                ranks[name] = plain, verdict.whole, round(agreement, 2), same_genes
        return max(ranks, key=ranks.__getitem__, default=None)

    def _agreement(self, name: str) -> float:
        """Up to 1 if X rises with these counts, gene by gene; 0 if it has values where they have none.

        Normalising and logging keep each zero, and scaling turns a gene's zeros into its least value.
        """
        ours, theirs = (
            pd.Index(text_of(self.source.layers[key].genes.index).to_pylist()) for key in ("X", name)
        )
        mine, other = self._glance("X"), self._glance(name)
        if mine is None or other is None:
            return 0.0
        common = ours[~ours.duplicated()].intersection(theirs[~theirs.duplicated(keep=False)])
        same = ours.equals(theirs)
        x = np.nan_to_num(
            mine[0] if same else mine[0][:, ~ours.duplicated()][:, ours.unique().get_indexer(common)]
        )
        whole = np.nan_to_num(other[0]).astype(np.float64)
        places = np.arange(len(theirs)) if same else theirs.get_indexer_for(common)
        counts, sizes = whole[:, places], np.maximum(whole.sum(axis=1, keepdims=True), 1)
        if not counts.size:
            return 0.0
        has_zeros = x.min() == 0 and np.mean(x == 0) > 0.01
        if has_zeros and np.count_nonzero((x > 0) != (counts > 0)) > 0.005 * np.count_nonzero(x):
            return 0.0
        return max(_rank_correlation(x, form) for form in (counts, counts / sizes))

    def _kind(self, name: str) -> str:
        """An X of whole numbers is no count if it is all 0 and 1, or was normalised and then rounded."""
        if (glance := self._glance(name)) is None:
            return ""
        totals = np.asarray(np.nansum(glance[0], axis=1, dtype=np.float64))
        totals = totals[totals > 0]
        if name != "X" or not glance[1].whole or len(totals) < 30:
            return glance[1].kind
        if np.nanmax(glance[0]) == 1:
            return "binary"
        return "linear" if totals.std() < 0.01 * totals.mean() else glance[1].kind

    def _glance(self, name: str) -> tuple[np.ndarray, Verdict] | None:
        """Some cells' values, from a few stretches of the file. None if they cannot be read."""
        if name not in self._glances:
            matrix = self.source.layers[name].matrix
            widest = max(layer.matrix.shape[1] for layer in self.source.layers.values())
            length = max(_FEWEST_ROWS, _GLANCE_VALUES // max(1, widest)) // _GLANCE_RUNS
            rows = np.concatenate([run[:length] for run in np.array_split(self.rows, _GLANCE_RUNS)])
            try:
                with failing(name):
                    block = without_codes(dense(matrix.take(rows, np.arange(matrix.shape[1]))))
                    self._glances[name] = block, judge_kind(block)
            except BMWError:
                self._glances[name] = None
        return self._glances[name]


def _rank_correlation(one: np.ndarray, other: np.ndarray) -> float:
    """The median over the columns in which both vary, of at most 300."""
    varied = np.flatnonzero((np.ptp(one, axis=0) > 0) & (np.ptp(other, axis=0) > 0))
    if not varied.size:
        return 0.0
    varied = varied[:: -(-len(varied) // 300)]
    first, second = (pd.DataFrame(block[:, varied]).rank().to_numpy() for block in (one, other))
    first, second = first - first.mean(axis=0), second - second.mean(axis=0)
    norms = np.linalg.norm(first, axis=0) * np.linalg.norm(second, axis=0)
    return float(np.median((first * second).sum(axis=0) / norms))
