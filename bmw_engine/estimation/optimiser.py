"""L-BFGS on the penalised objective, preconditioned by the Fisher information."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bmw_engine.estimation.coordinates import Coordinates
from bmw_engine.estimation.curvature import Curvature
from bmw_engine.estimation.pace import Pace
from bmw_engine.estimation.penalty import Penalty
from bmw_engine.likelihood.objective import Evaluation, Objective
from bmw_engine.monitor import Monitor
from bmw_engine.parameters import Parameters

MEMORY = 20
# Far from the optimum the curvature changes too fast for a memory of it to help, so the first iterations
# are plain Fisher scoring, which goes on while each gains more than `FAR` nats a coordinate. At a sparing
# pace it ends early, at a gain below `NEAR`. After it the curvature is taken anew every `REFRESH_EVERY`-th.
SCORING_ITERATIONS, FAR, NEAR, REFRESH_EVERY = 7, 1.0, 0.05, 10
# The penalty is learned whenever the curvature is new, or at a sparing pace every `UPDATE_EVERY`-th.
UPDATE_EVERY = 2


@dataclass(frozen=True, eq=False)
class Optimum:
    """`value` is the objective without the penalty. `updates` of the penalty were still to come."""

    coordinates: Coordinates
    vector: np.ndarray
    parameters: Parameters
    penalty: Penalty
    value: float
    converged: bool
    iterations: int
    updates: int


@dataclass(frozen=True, eq=False)
class _Point:
    vector: np.ndarray
    at: Evaluation
    gradient: np.ndarray

    def height(self, penalty: Penalty) -> float:
        return self.at.value - penalty.value(self.vector)


def maximise(
    objective: Objective,
    coordinates: Coordinates,
    vector: np.ndarray,
    penalty: Penalty | None = None,
    *,
    iterations: int,
    monitor: Monitor,
    updates: int | None = None,
    is_sound: Callable[[Evaluation], bool] = lambda _: True,
) -> Optimum:
    """Climb from `vector`. The penalty is learned on the way, and is fixed before convergence is judged.

    If `is_sound` doubts a point on the way, the climb ends, unconverged, at the last one that it bore out.
    """

    def evaluate(vector: np.ndarray, families: bool) -> _Point:
        with np.errstate(all="ignore"):
            at = objective(coordinates.parameters(vector), families)
            return _Point(vector, at, coordinates.gradient(vector, at))

    pace = Pace.of(coordinates)
    updates = pace.updates if updates is None else updates
    penalty = penalty or Penalty.first(coordinates, vector)
    point = evaluate(vector, True)
    history: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=MEMORY)
    gains: deque[float] = deque([np.inf], maxlen=pace.window)
    values = objective.statistics.cells * coordinates.graph.genes
    tolerance = pace.least_gain(coordinates, objective.statistics.cells)
    sparing, longest = pace.sparing, pace.longest_step
    updates_left, updated_at, converged, iteration, scoring = updates, -UPDATE_EVERY, False, 0, True
    sound = Optimum(coordinates, vector, point.at.parameters, penalty, point.at.value, False, 0, updates)
    for iteration in range(iterations):
        scoring &= iteration < SCORING_ITERATIONS or gains[-1] > FAR * coordinates.size
        scoring &= not sparing or gains[-1] > NEAR * coordinates.size
        fresh = bool(point.at.moments.families.size)
        if fresh and not scoring and point.at.value > sound.value + tolerance:
            if not is_sound(point.at):
                return replace(sound, iterations=iteration)
            sound = Optimum(
                coordinates,
                point.vector,
                point.at.parameters,
                penalty,
                point.at.value,
                False,
                0,
                updates_left,
            )
        if fresh:
            curvature = Curvature(objective, coordinates, point.vector, point.at)
        if sparing:
            due = gains[-1] < tolerance / pace.window or (
                not scoring and iteration >= updated_at + UPDATE_EVERY
            )
        else:
            due = fresh and (not scoring or gains[-1] < tolerance)
        if learning := due and updates_left > 0:
            curvature.penalise(penalty, objective.statistics.information)
            learned = penalty.learned(coordinates, point.vector, curvature.variances())
            updates_left = updates_left - 1 if learned.distance(penalty) > 0.03 else 0
            penalty, updated_at = learned, iteration
            gains.append(np.inf)
        if fresh or learning:
            curvature.penalise(penalty)
        slope = point.gradient - penalty.gradient(point.vector)
        step = _bounded(coordinates, _direction(slope, history, curvature, penalty), longest)
        if step @ slope <= 0:
            history.clear()
            step = _bounded(coordinates, curvature.solve(slope), longest, together=True)
        settled = gains[-1] < tolerance / pace.window and updates_left > 0 and not sparing
        refresh = scoring or settled or (iteration + 1) % REFRESH_EVERY == 0
        for _ in range(12):
            trial = evaluate(point.vector + step, refresh)
            gain = trial.height(penalty) - point.height(penalty)
            if gain >= 1e-4 * (step @ slope) and np.isfinite(trial.gradient).all():
                break
            step = step * 0.3
        else:
            if history:
                history.clear()
                continue
            converged = bool(slope @ curvature.solve(slope) / 2 < tolerance)
            break
        if not scoring:
            history.append((step, point.gradient - trial.gradient))
        point = trial
        gains.append(gain)
        monitor.report(1 - (1 - (iteration + 1) / iterations) ** 3, point.at.value / values)
        if not updates_left and len(gains) == pace.window and sum(gains) < tolerance:
            converged = True
            break
    return Optimum(
        coordinates,
        point.vector,
        point.at.parameters,
        penalty,
        point.at.value,
        converged,
        iteration + 1,
        updates_left,
    )


def _direction(
    slope: np.ndarray, history: deque[tuple[np.ndarray, np.ndarray]], curvature: Curvature, penalty: Penalty
) -> np.ndarray:
    """The two-loop recursion. The history holds the objective's own gradients, so it outlives a penalty."""
    pairs = [(step, change + penalty.precision * step) for step, change in history]
    pairs = [(step, change) for step, change in pairs if step @ change > 1e-12]
    direction, shares = slope.copy(), []
    for step, change in reversed(pairs):
        shares.append(step @ direction / (step @ change))
        direction -= shares[-1] * change
    direction = curvature.solve(direction)
    if pairs:
        step, change = pairs[-1]
        direction *= step @ change / (change @ curvature.solve(change))
    for (step, change), share in zip(pairs, reversed(shares), strict=True):
        direction += (share - change @ direction / (step @ change)) * step
    return direction


def _bounded(coordinates: Coordinates, step: np.ndarray, limit: float, together: bool = False) -> np.ndarray:
    """Shorten each gene's step on its own, so that one stray gene does not hold back the rest."""
    longest = np.full(coordinates.graph.genes + 1, limit)
    np.maximum.at(longest, coordinates.owners, np.abs(step))
    return step * limit / (longest.max() if together else longest[coordinates.owners])
