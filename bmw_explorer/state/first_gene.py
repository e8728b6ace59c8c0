"""The gene that a section opens on."""

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from bmw_explorer.section import Section

# The first genes of a hand-picked panel are as good as any.
SMALL_PANEL = 50
MOST_VALUES = 4_000_000


def first_gene(section: Section) -> str:
    """In a large panel, a gene in which neighbouring cells agree, judged quickly from a sample of pairs.

    The first in the file is often hardly expressed, and would make a poor first map.
    """
    cells, genes = section.values.shape
    if genes <= SMALL_PANEL or cells < 3:
        return str(section.genes[0])
    pairs = min(max(MOST_VALUES // genes, 200), 2000, cells)
    sampled = section.xy[:: cells // pairs]
    rows = cKDTree(section.xy, balanced_tree=False, compact_nodes=False).query(sampled, k=2)[1]
    block = section.values[rows.T.ravel()]
    values = np.nan_to_num(block.toarray() if sparse.issparse(block) else block, posinf=0, neginf=0)
    values = np.arcsinh(values.astype(np.float32))
    one, other = np.split(values - values.mean(axis=0), 2)
    return str(section.genes[np.argmax(np.einsum("ij,ij->j", one, other))])
