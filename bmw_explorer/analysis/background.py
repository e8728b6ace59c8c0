"""What a section's negative controls measure, and which genes are no higher."""

from typing import Any

import numpy as np

from bmw_explorer.section import Section

# A gene is above the background if its mean count beats this share of the controls'.
SHARE_BEATEN = 0.95
FEWEST_PROBES = 3


def background_of(section: Section, cells: np.ndarray) -> dict[str, Any] | None:
    """In the `cells`, (n,): how many `controls`, of which `kind`, one's mean count `per_cell`, the `ceiling`
    that a gene's mean count must pass, and the `share` of the genes' counts that such a background would
    explain.

    Negative probes serve if there are any to speak of, since blank codewords miss unspecific binding.
    """
    controls = section.controls
    if controls is None or not len(controls.names):
        return None
    probes = controls.is_probe.sum() >= FEWEST_PROBES
    means = mean_counts(controls.counts, cells)[controls.is_probe if probes else slice(None)]
    means, genes = means[np.isfinite(means)], mean_counts(section.values, cells)
    if not len(means):
        return None
    counting_noise = np.sqrt(means.mean() / cells.sum())
    return {
        "controls": len(means),
        "kind": "negative probes" if probes else "negative controls",
        "per_cell": float(means.mean()),
        "ceiling": float(max(np.quantile(means, SHARE_BEATEN), means.mean() + 2 * counting_noise)),
        "share": float(min(means.mean() * np.isfinite(genes).sum() / max(np.nansum(genes), 1e-12), 1)),
    }


def mean_counts(values: Any, cells: np.ndarray) -> np.ndarray:
    """(columns,) over the `cells`, (n,). NaN for a column with missing values."""
    return np.asarray(values.T @ cells.astype(np.float32), float) / cells.sum()


def above_background(counts: np.ndarray, background: dict[str, Any]) -> np.ndarray:
    """(m,) for (n, m) `counts` that may have NaN."""
    known = ~np.isnan(counts)
    return np.sum(counts, axis=0, dtype=float, where=known) > background["ceiling"] * known.sum(axis=0)
