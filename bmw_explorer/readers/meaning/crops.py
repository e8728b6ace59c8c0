"""The rectangle that the user limits a section to."""

import numpy as np

from bmw_engine import BMWError
from bmw_explorer.names import counted
from bmw_explorer.readers.choices import Log


def crop_corners(crop: str) -> np.ndarray:
    """[[xmin, ymin], [xmax, ymax]]."""
    try:
        return np.array([float(part) for part in crop.strip("()[] ").split(",")]).reshape(2, 2)
    except ValueError:
        raise BMWError(f"The crop is '{crop}'. Give four numbers as xmin,ymin,xmax,ymax.") from None


def inside_crop(xy: np.ndarray, crop: str, log: Log) -> np.ndarray:
    low, high = crop_corners(crop)
    inside = ((xy >= low) & (xy <= high)).all(axis=1)
    if not inside.any():
        extent = ",".join(f"{value:g}" for value in (*xy.min(axis=0), *xy.max(axis=0)))
        raise BMWError(f"No cell lies in the crop {crop}. Choose a rectangle within {extent}.")
    outside = int((~inside).sum())
    log.note(f"Left out {counted(outside, 'cell') if outside else 'anything'} outside the crop {crop}.")
    return inside
