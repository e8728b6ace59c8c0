"""Keeping V and U in step with the graph.

They are held as (2, c, c, K), with the nodes innermost, and only their lower triangles are meaningful.
"""

import numpy as np

from bmw_engine.compiling import kernel
from bmw_engine.sampler.vectors import add_product


@kernel(error_model="numpy")
def change_rows(moments: np.ndarray, size: int, family: np.ndarray, rows: np.ndarray) -> None:
    """Take `rows[0]`, (f, K), out of M and put `rows[1]` in, if there is one, on the first `size` genes.

    For M ± r rᵀ, with v = V r and s = ∓v / (1 ± rᵀv), V gains s vᵀ, and U gains s wᵀ + w sᵀ with
    w = U r + ½ (rᵀU r) s. Both changes are applied in one pass over memory.
    """
    genes, nodes, changes = moments.shape[1], moments.shape[3], len(rows)
    along, weighted, scaled = (
        np.zeros((changes, size, nodes)),
        np.zeros((changes, size, nodes)),
        np.zeros((changes, size, nodes)),
    )
    for change in range(changes):
        first, sign, sums = change * size, 2.0 * change - 1, np.zeros((5, nodes))
        for entry in range(len(family)):
            member, at = family[entry], change * len(family) + entry
            for gene in range(size):
                pair = max(gene, member) * genes + min(gene, member)
                add_product(along, first + gene, moments, pair, rows, at)
                add_product(weighted, first + gene, moments, genes * genes + pair, rows, at)
            add_product(sums, 0, along, member, rows, at)
            add_product(sums, 1, weighted, member, rows, at)
            add_product(sums, 2, scaled, member, rows, at)
        for gene in range(size * change):
            add_product(along, first + gene, scaled, gene, sums, 0)
            add_product(weighted, first + gene, scaled, gene, sums, 1)
            add_product(weighted, first + gene, weighted, gene, sums, 2)
        for entry in range(len(family)):
            add_product(sums, 3, along, first + family[entry], rows, change * len(family) + entry)
            add_product(sums, 4, weighted, first + family[entry], rows, change * len(family) + entry)
        for node in range(nodes):
            sums[3, node], sums[4, node] = -sign / (1 + sign * sums[3, node]), sums[4, node] / 2
        for gene in range(first, first + size):
            add_product(scaled, gene, along, gene, sums, 3)
            add_product(weighted, gene, scaled, gene, sums, 4)
    for gene in range(size):
        for first in range(0, changes * size, size):
            for other in range(gene + 1):
                pair = gene * genes + other
                add_product(moments, pair, scaled, first + gene, along, first + other)
                add_product(moments, genes * genes + pair, scaled, first + gene, weighted, first + other)
                add_product(moments, genes * genes + pair, weighted, first + gene, scaled, first + other)


@kernel()
def without_row(moments: np.ndarray, family: np.ndarray, row: np.ndarray) -> np.ndarray:
    """(2, f, f, K) V₀ and U₀ on a family: what they would be without its `row`, (1, f, K)."""
    size = len(family)
    block, places = np.empty((2, size, size, moments.shape[3])), np.empty(size, np.int64)
    for first in range(size):
        places[first] = first
        for second in range(first + 1):
            high, low = max(family[first], family[second]), min(family[first], family[second])
            for node in range(moments.shape[3]):
                block[0, first, second, node] = moments[0, high, low, node]
                block[1, first, second, node] = moments[1, high, low, node]
    change_rows(block, size, places, row)
    return block
