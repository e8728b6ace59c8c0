"""Draws from the model."""

import numpy as np

from bmw_engine.parameters import Parameters
from bmw_engine.spectral.domain import SpectralDomain
from bmw_engine.spectral.filters import Block, Filter


def simulate(
    domain: SpectralDomain, parameters: Parameters, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The latent fields w = R(L)⁻¹ ξ and the measurements y = w + σ ε, each (n, p) float32."""
    shape = (domain.graph.size, parameters.graph.genes)
    parts = []
    for members in parameters.graph.components:
        gains = parameters.responses(members, domain.nodes).swapaxes(1, 2)
        parts.append(Block(members, members, gains, 1e-4 * gains.diagonal(axis1=1, axis2=2).min(axis=0)))
    latent = Filter(domain.operator, parts, shape[1])(random.standard_normal(shape, np.float32))
    latent = domain.operator.restored(latent)
    return latent, latent + parameters.sigma.astype(np.float32) * random.standard_normal(shape, np.float32)
