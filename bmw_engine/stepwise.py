"""Forward selection of each gene's parents, on a matrix of correlations."""

import numpy as np

from bmw_engine.compiling import kernel


@kernel(error_model="numpy")
def take_parents(
    matrix: np.ndarray,
    least: float,
    floor: float,
    parents: np.ndarray,
    strengths: np.ndarray,
    first: int,
    last: int,
) -> None:
    """Fill rows `first` to `last` of `parents` and `strengths`, while a squared correlation passes `least`.

    Each parent adds a row to a Cholesky factor. `shared` and `left` are the earlier genes' covariances with
    the child, and their variances, given the parents so far. No variance counts as less than `floor`.
    """
    factors, squares = np.empty((parents.shape[1], last)), np.empty(last)
    shared, left = np.empty(last), np.empty(last)
    for child in range(first, last):
        weakest = 1.0
        for gene in range(child + 1):
            shared[gene], left[gene] = matrix[child, gene], matrix[gene, gene]
        for taken in range(min(parents.shape[1], child)):
            for gene in range(child):
                squares[gene] = shared[gene] ** 2 / max(left[gene], floor)
            parent = squares[:child].argmax()
            best = squares[parent]
            if best <= least * shared[child]:
                break
            weakest = min(weakest, np.sqrt(best / shared[child]))
            parents[child, taken], strengths[child, taken] = parent, weakest
            factor, spread = factors[taken], np.sqrt(left[parent])
            for gene in range(child + 1):
                factor[gene] = matrix[parent, gene] / spread
            for earlier in factors[:taken]:
                gain = earlier[parent] / spread
                for gene in range(child + 1):
                    factor[gene] -= gain * earlier[gene]
            for gene in range(child + 1):
                shared[gene] -= factor[gene] * factor[child]
                left[gene] -= factor[gene] ** 2
