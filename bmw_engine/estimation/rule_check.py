"""Whether the spectral rule resolves the fitted model."""

from dataclasses import replace

import numpy as np

from bmw_engine.likelihood.objective import Objective
from bmw_engine.likelihood.statistics import Statistics
from bmw_engine.parameters import Parameters
from bmw_engine.spectral.quadrature import Quadrature
from bmw_engine.spectral.rule import Rule

# In nats per value.
RULE_TOLERANCE = 1e-4
FEWEST_NODES = 6


def rule_error(rule: Rule, counts: np.ndarray, parameters: Parameters) -> float:
    """How far the rule's log-likelihood is expected to be from the true one, in nats per value.

    At the nodes that a rule twice as fine would add, each gene's precision P_jj and its logarithm are
    compared with their interpolants. Data from the model turn the differences into an error of
    ½ |ΔP / P − Δ log P| for each mode, which is weighted by the share of the modes near that node.
    """
    at_nodes, between = parameters.own_precisions(rule.nodes), parameters.own_precisions(rule.between, False)
    weights = rule.weights(rule.between)
    errors = weights @ at_nodes / between - 1 - (weights @ np.log(at_nodes) - np.log(between))
    shares = np.abs(counts[1:] + counts[:-1])
    return float(shares @ np.abs(errors).mean(axis=1) / shares.sum() / 2)


def leanest_rule(rule: Rule, statistics: Statistics, parameters: Parameters) -> Rule:
    """A rule with a third fewer nodes if it passes a check ten times as strict, and otherwise `rule`."""
    lean = replace(rule, size=rule.size * 2 // 3 // 8 * 8)
    counts = statistics.counts @ lean.lagrange(statistics.nodes)
    return lean if rule_error(lean, counts, parameters) < RULE_TOLERANCE / 10 else rule


def thrifty_rules(
    rule: Rule, statistics: Statistics, alone: Parameters, tolerance: float
) -> list[Rule | Quadrature]:
    """Leaner rules that give the likelihood of the genes `alone` within `tolerance`, and last `rule` itself.

    Edges may need more nodes, so whatever is found with one of the others must be checked against `rule`.
    """
    lone, fewest = (
        statistics.restricted(alone.graph),
        Quadrature.of(rule.nodes, statistics.counts, FEWEST_NODES),
    )
    trials = [fewest, *(replace(rule, size=rule.size * twelfths // 12) for twelfths in (5, 8))]
    whole = Objective(lone)(alone).value
    return [
        *(
            each
            for each in trials
            if each and abs(Objective(lone.coarsened(each))(alone).value - whole) < tolerance
        ),
        rule,
    ]
