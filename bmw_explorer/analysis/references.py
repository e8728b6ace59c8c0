"""The user's gene sets and known pairs, matched to a result's modelled genes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy import sparse

from bmw_explorer.analysis.modules import modules_of
from bmw_explorer.names import fold, folded_positions
from bmw_explorer.readers.gene_sets import GeneSet, read_gene_sets
from bmw_explorer.readers.known_pairs import read_known_pairs
from bmw_explorer.results.result import Result

SIGNIFICANT = 0.05


@dataclass(frozen=True)
class Matched:
    """Of the `modelled` genes, a file names `found`, and `by_case` of those only in another letter case."""

    modelled: int
    found: int
    by_case: int
    examples: tuple[str, ...]


def _match(result: Result, names: np.ndarray) -> tuple[sparse.csr_array, Matched]:
    """(names, p) true where a name stands for a modelled gene, as its symbol or its identifier."""
    genes = result.modelled_genes
    ids = None if result.gene_ids is None else result.gene_ids[: len(genes)]
    folded, (codes, distinct) = folded_positions(genes, ids), pd.factorize(names)
    # In a section that has been through R, HLA-A is HLA.A.
    hits = [
        (place, gene)
        for place, name in enumerate(distinct)
        for gene in folded.get(fold(name)) or folded.get(fold(name.replace("-", ".")), [])
    ]
    place, gene = np.array(hits, int).reshape(-1, 2).T
    matches = sparse.csr_array((np.ones(len(gene), bool), (place, gene)), shape=(len(distinct), len(genes)))
    found = genes[np.unique(gene)]
    by_case = ~found.isin(distinct) & found.str.casefold().isin({name.casefold() for name in distinct})
    return matches[codes], Matched(len(genes), len(found), int(by_case.sum()), tuple(distinct[:3]))


@dataclass(frozen=True, eq=False)
class Enrichment:
    """`table` has a row for each module and set with a gene in common, the surest first in each module."""

    file: str
    matched: Matched
    table: pd.DataFrame

    @property
    def significant(self) -> pd.DataFrame:
        """With a `title` for a reader: many files name a set by a code, and describe it in words."""
        table = self.table[self.table["q_value"] <= SIGNIFICANT]
        return table.assign(title=table["description"].where(table["description"] != "", table["gene_set"]))


@dataclass(frozen=True, eq=False)
class GeneSets:
    file: str
    sets: Sequence[GeneSet]
    _tested: WeakKeyDictionary[Result, Enrichment] = field(default_factory=WeakKeyDictionary, repr=False)

    @classmethod
    def read(cls, path: Path) -> "GeneSets":
        return cls(path.name, read_gene_sets(path))

    def enrichment(self, result: Result) -> Enrichment:
        if result not in self._tested:
            self._tested[result] = self._test(result)
        return self._tested[result]

    def _test(self, result: Result) -> Enrichment:
        titles, descriptions, members = zip(*self.sets, strict=True)
        matches, matched = _match(result, np.array([gene for genes in members for gene in genes], object))
        mention, gene = matches.nonzero()
        owner = np.repeat(np.arange(len(titles)), [len(genes) for genes in members])[mention]
        sets = sparse.csr_array((np.ones(len(gene)), (owner, gene)), shape=(len(titles), matched.modelled))
        modules = modules_of(result)
        table = modules.enrichment(sets)
        places = table.pop("set").to_numpy()
        held = (sets.indices[sets.indptr[place] : sets.indptr[place + 1]] for place in places)
        names = modules.genes.to_numpy(object)
        shared = [
            ", ".join(names[own[modules.numbers[own] == module]])
            for own, module in zip(held, table["module"], strict=True)
        ]
        table.insert(1, "module_name", modules.table["name"].to_numpy(object)[table["module"] - 1])
        table.insert(2, "gene_set", np.array(titles, object)[places])
        table.insert(3, "description", np.array(descriptions, object)[places])
        return Enrichment(self.file, matched, table.assign(background=matched.modelled, genes=shared))


@dataclass(frozen=True, eq=False)
class KnownAmong:
    """The known pairs of p modelled genes. `joined` is (p, p) and symmetric, with an empty diagonal."""

    joined: sparse.csr_array
    matched: Matched

    def holds(self, ends: np.ndarray) -> np.ndarray:
        """(m,) for the pairs of positions `ends`, (m, 2), in either order."""
        size = self.joined.shape[0]
        return np.isin(ends @ [size, 1], np.column_stack(self.joined.nonzero()) @ [size, 1])

    @property
    def share(self) -> float:
        """Of all pairs of modelled genes."""
        return float(self.joined.nnz / max(self.matched.modelled * (self.matched.modelled - 1), 1))


@dataclass(frozen=True, eq=False)
class KnownPairs:
    """`pairs` is (k, 2) names."""

    file: str
    pairs: np.ndarray
    _matched: WeakKeyDictionary[Result, KnownAmong] = field(default_factory=WeakKeyDictionary, repr=False)

    @classmethod
    def read(cls, path: Path) -> "KnownPairs":
        return cls(path.name, np.array(read_known_pairs(path), object))

    def among(self, result: Result) -> KnownAmong:
        if result not in self._matched:
            matches, matched = _match(result, self.pairs.ravel())
            joined = matches[::2].T @ matches[1::2]
            upper = sparse.triu(joined + joined.T, k=1)
            self._matched[result] = KnownAmong(sparse.csr_array(upper + upper.T), matched)
        return self._matched[result]


@dataclass(frozen=True)
class References:
    gene_sets: GeneSets | None = None
    known_pairs: KnownPairs | None = None
