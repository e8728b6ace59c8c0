"""Two or three genes in one map, each as a light of its own colour on a dark ground."""

from collections.abc import Sequence

import numpy as np

GROUND = "#202124"
# With red-green blindness, magenta and green look blue and yellow; the third of three looks grey.
LIGHTS = {2: ("#ff2bff", "#19ff19"), 3: ("#2f7bff", "#ffd900", "#ff2d78")}


def mix(shares: np.ndarray) -> np.ndarray:
    """(..., 3) uint8 colours of (..., k) shares of each light, from 0 to 1: 1 − ∏(1 − share · light).

    >>> mix(np.array([[0.0, 0.0], [1.0, 1.0]])).tolist()
    [[32, 33, 36], [255, 255, 255]]
    """
    dark = np.broadcast_to(1 - _shares_of(GROUND), (*shares.shape[:-1], 3))
    for place, light in enumerate(LIGHTS[shares.shape[-1]]):
        dark = dark * (1 - shares[..., place, None] * _shares_of(light))
    return np.rint(255 * (1 - dark)).astype(np.uint8)


def key(names: Sequence[str]) -> dict[str, str]:
    """The colour of each gene alone, and of all of them together."""
    shares = np.vstack([np.eye(len(names)), np.ones(len(names))])
    labels = [*names, "Both" if len(names) == 2 else "All three"]
    return {label: f"#{colour.tobytes().hex()}" for label, colour in zip(labels, mix(shares), strict=True)}


def _shares_of(colour: str) -> np.ndarray:
    return np.frombuffer(bytes.fromhex(colour.removeprefix("#")), np.uint8) / np.float32(255)
