"""Functions of the Laplacian, applied without its eigenvectors."""
