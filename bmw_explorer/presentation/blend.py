"""Two or three genes in one map, each as a light of its own colour on a dark ground."""

from collections.abc import Sequence

import numpy as np
from matplotlib.colors import to_hex, to_rgb

GROUND = "#202124"
# With red-green blindness, magenta and green look blue and yellow; the third of three looks grey.
LIGHTS = {2: ("#ff2bff", "#19ff19"), 3: ("#2f7bff", "#ffd900", "#ff2d78")}


def mix(shares: np.ndarray) -> np.ndarray:
    """(..., 3) uint8 colours of (..., k) shares of each light, from 0 to 1: 1 − ∏(1 − share · light).

    >>> mix(np.array([[0.0, 0.0], [1.0, 1.0]])).tolist()
    [[32, 33, 36], [255, 255, 255]]
    """
    dark = np.broadcast_to(1 - np.array(to_rgb(GROUND), np.float32), (*shares.shape[:-1], 3))
    for place, light in enumerate(LIGHTS[shares.shape[-1]]):
        dark = dark * (1 - shares[..., place, None] * np.array(to_rgb(light), np.float32))
    return np.rint(255 * (1 - dark)).astype(np.uint8)


def key(names: Sequence[str]) -> dict[str, str]:
    """The colour of each gene alone, and of all of them together."""
    shares = np.vstack([np.eye(len(names)), np.ones(len(names))])
    labels = [*names, "Both" if len(names) == 2 else "All three"]
    return {label: to_hex(colour / 255) for label, colour in zip(labels, mix(shares), strict=True)}
