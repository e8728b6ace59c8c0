"""The inverse of the penalised Fisher information, gene by gene: the optimiser's first guess at curvature."""

import numpy as np

from bmw_engine.estimation.coordinates import Coordinates
from bmw_engine.estimation.penalty import Penalty
from bmw_engine.likelihood.information import alike, gene_information, positive
from bmw_engine.likelihood.objective import Evaluation, Objective
from bmw_engine.threads import in_parallel


class Curvature:
    """A block for each gene. The paper's shared σ borders them all, and is eliminated exactly."""

    def __init__(
        self, objective: Objective, coordinates: Coordinates, vector: np.ndarray, at: Evaluation
    ) -> None:
        self.coordinates, slopes = coordinates, coordinates.slopes(vector, at.parameters)

        def block(genes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            positions, jacobians = coordinates.jacobians(slopes, genes)
            return positions, positive(
                jacobians.swapaxes(1, 2) @ gene_information(objective, at, genes) @ jacobians
            )

        self.information = list(in_parallel(block, alike(coordinates.graph), small=True))

    def penalise(self, penalty: Penalty, observed: np.ndarray | None = None) -> None:
        """Invert the information plus the penalty's precision. `observed`, (p,), scales each gene's."""
        own_nuggets, shared = self.coordinates.model.own_nuggets, self.coordinates.parts["sigma"].start

        def invert(block: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            positions, information = block
            if observed is not None:
                information = information * observed[positions[:, 0], None, None]
            with_noise = information[:, 3]
            if not own_nuggets:
                own = np.delete(np.arange(positions.shape[1]), 3)
                positions, information = positions[:, own], information[:, own][:, :, own]
            precision = penalty.precision[positions][..., None] * np.eye(positions.shape[1])
            return positions, np.linalg.inv(information + precision), with_noise

        self.blocks = []
        self.border, self.border_precision = np.zeros(self.coordinates.size), penalty.precision[shared]
        for positions, inverse, with_noise in in_parallel(invert, self.information, small=True):
            self.blocks.append((positions, inverse))
            if not own_nuggets:
                noise, with_noise = with_noise[:, 3].sum(), np.delete(with_noise, 3, axis=1)
                self.border[positions], self.border[shared] = -np.matvec(inverse, with_noise), 1.0
                self.border_precision += noise + np.sum(with_noise * self.border[positions])

    def solve(self, vector: np.ndarray) -> np.ndarray:
        result = self.border * (self.border @ vector / self.border_precision)
        for positions, inverse in self.blocks:
            result[positions] += np.matvec(inverse, vector[positions])
        return result

    def variances(self) -> np.ndarray:
        """Each coordinate's variance, given the other genes' coordinates."""
        variances = np.zeros(self.coordinates.size)
        variances[self.coordinates.parts["sigma"]] = 1 / self.border_precision
        for positions, inverse in self.blocks:
            variances[positions] = inverse.diagonal(axis1=1, axis2=2)
        return variances
