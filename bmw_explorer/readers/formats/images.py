"""Histology images, as Space Ranger and scanpy store them."""

from pathlib import Path
from typing import Any

import numpy as np

from bmw_explorer.readers.reading import open_bytes
from bmw_explorer.section import Histology

RESOLUTIONS = ("hires", "lowres")
_LONGEST_SIDE = 4000


def histology(array: Any, scale: float) -> Histology:
    """From a grey, RGB or RGBA array of any numeric type, on disk or in memory. A large one is thinned."""
    step = -(-max(array.shape[:2]) // _LONGEST_SIDE)
    pixels = np.asarray(array[::step, ::step])
    if pixels.ndim == 2:
        pixels = pixels[:, :, None]
    if pixels.ndim != 3 or pixels.shape[2] > 4 or not 0 < scale < np.inf:
        raise ValueError(f"it has shape {pixels.shape} and scale {scale}")
    pixels = pixels[:, :, :3] if pixels.shape[2] >= 3 else pixels[:, :, [0, 0, 0]]
    if pixels.dtype != np.uint8:
        pixels = np.nan_to_num(pixels.astype(np.float32), posinf=0, neginf=0)
        white = 1 if pixels.max() <= 1 else max(255, pixels.max())
        pixels = np.rint(np.clip(pixels / white, 0, 1) * 255).astype(np.uint8)
    return Histology(np.ascontiguousarray(pixels), scale / step)


def histology_from_file(path: Path, scale: float) -> Histology:
    from PIL import Image

    with open_bytes(path) as file, Image.open(file, formats=("PNG", "JPEG", "TIFF")) as image:
        return histology(np.asarray(image.convert("RGB")), scale)
