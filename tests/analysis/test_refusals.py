from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import bmw_explorer
from bmw_explorer import BMWError
from tests.factories import BAND, counts_section, geojson

FAR = [[500, 500], [600, 500], [600, 600], [500, 500]]
EVERYWHERE = [[-5, -5], [300, -5], [-5, 300], [-5, -5]]


def polygon(points):
    return geojson({"type": "Polygon", "coordinates": [points]})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"genes": ["g0", "g11"]}, "no gene named 'g11'. Did you mean g1"),
        ({"hold_out": ["nope"]}, "no gene named 'nope'"),
        ({"hold_out": ["g0"]}, "no hold-out shape"),
        (
            {"hold_out": ["g0"], "shapes": polygon(FAR)},
            "hold-out shape touches no cell. The cells span x from",
        ),
        ({"shapes": geojson({"type": "LineString", "coordinates": FAR})}, "barrier touches no cell"),
        ({"in_turn": True, "shapes": polygon(EVERYWHERE)}, "Too few cells. The hold-out leaves 0"),
        ({"genes": ["g0", "g7"]}, "Constant in the training cells.*g7"),
        ({"edges": [("g0", "g1"), ("g1", "g2"), ("g2", "g0")]}, "cycle: g0 → g1 → g2 → g0"),
        ({"edges": [("g0", "g0")]}, "cycle: g0 → g0"),
        ({"edges": [("g0", "other")]}, "no gene named 'other'"),
        ({"longest_edge": 1e-6}, "No two cells are neighbours"),
        ({"barrier_column": "side", "barrier_labels": ["lefty"]}, "Did you mean left"),
        ({"model": "best"}, "Choose one of auto, counts, tissue, paper"),
        ({"edge_prior": 1.5}, "edge_prior is 1.5"),
        ({"genes": 0}, "at least 1"),
        ({"holdout": ["g0"]}, "Did you mean hold_out"),
        ({"transform": "log1p", "kind": "logged"}, "twice"),
        ({"transform": "normalize-log1p", "in_turn": True, "shapes": geojson(BAND)}, "would leak"),
    ],
)
def test_a_bad_request_is_refused_with_its_cause(options, message):
    adata = counts_section()
    adata.X[:, 7] = 0
    with pytest.raises(BMWError, match=message):
        bmw_explorer.fit(adata, **options)


def test_too_few_cells():
    with pytest.raises(BMWError, match=r"Too few cells\. The section has 12"):
        bmw_explorer.fit(counts_section(12))


@pytest.mark.filterwarnings("ignore:overflow")
def test_values_too_large_for_single_precision_are_named():
    adata = counts_section()
    adata.X = adata.X.astype(np.float64)
    adata.X[3, 2] = 1e300
    with pytest.raises(BMWError, match="enormous values in g2"):
        bmw_explorer.fit(adata, transform="none")


def test_a_fit_too_large_for_the_memory_is_refused_at_once(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=2e8))
    with pytest.raises(BMWError, match="Model fewer genes"):
        bmw_explorer.fit(counts_section())
