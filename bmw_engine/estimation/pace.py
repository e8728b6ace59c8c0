"""How the optimiser climbs, and when it stops, by the size of the problem."""

from dataclasses import dataclass

from bmw_engine.estimation.coordinates import Coordinates

MANY_EDGES = 250


@dataclass(frozen=True)
class Pace:
    """No coordinate moves further than `longest_step`, and the penalty is learned up to `updates` times.

    The climb has converged once `window` iterations gain less than `tolerance` nats for each coordinate.
    Being one standard error from the optimum in every coordinate would cost 0.5. A `sparing` pace takes the
    curvature less often, and works on fewer nodes.
    """

    longest_step: float
    updates: int
    window: int
    tolerance: float
    sparing: bool

    @staticmethod
    def of(coordinates: Coordinates) -> "Pace":
        graph = coordinates.graph
        if coordinates.model.same_cell and (graph.large or graph.edges > MANY_EDGES):
            return BRISK
        return CAREFUL if graph.large else USUAL

    def least_gain(self, coordinates: Coordinates, cells: float) -> float:
        """The gain, in nats, that is too small to go on for."""
        return max(self.tolerance * coordinates.size, 1e-7 * cells * coordinates.graph.genes)


USUAL = Pace(longest_step=1.0, updates=8, window=5, tolerance=2e-3, sparing=False)
# Among many genes, one would nearly always overshoot a longer step.
CAREFUL = Pace(longest_step=0.5, updates=8, window=5, tolerance=2e-3, sparing=True)
# With same-cell coefficients, what is left to gain past this tolerance lies along ridges: a parent's nugget
# trades against its children's c. There neither the links nor the likelihood of other cells improve.
BRISK = Pace(longest_step=0.5, updates=4, window=5, tolerance=0.06, sparing=True)
