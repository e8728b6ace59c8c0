"""How well held-out genes are predicted, beside the baselines."""
