"""Gamma draws that stand in for what a posterior mean leaves out."""

import numpy as np


def unit_gammas(shapes: np.ndarray, stream: int) -> np.ndarray:
    """float32 draws of mean 1, one for each of the `shapes` a. They depend on `stream`, and on no seed.

    G(a) = G(a + 1) U^(1/a), with G(a + 1) by Wilson and Hilferty's approximation. Unlike a rejection
    sampler's, each draw varies smoothly with its own shape, and not at all with the others.
    """
    random, shapes = np.random.default_rng([stream, 5]), np.asarray(shapes, np.float32)
    ninth = 1 / (9 * (shapes + 1))
    cube_root = (1 - ninth + np.sqrt(ninth) * random.standard_normal(shapes.shape, np.float32)).clip(0)
    return (1 + 1 / shapes) * cube_root**3 * random.random(shapes.shape, np.float32) ** (1 / shapes)
