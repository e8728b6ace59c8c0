"""Values that the process describes directly, once they are centred and scaled."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bmw_engine import checks
from bmw_engine.hold_out import Hidden
from bmw_engine.monitor import Monitor
from bmw_engine.observation.covariates import Covariates, Trend
from bmw_engine.observation.posteriors import Posterior
from bmw_engine.prediction.predictor import Predictor


@dataclass(frozen=True, eq=False)
class Measurements:
    """values = `center` + `trend` + `scale` · `residuals`, with (p,) centres and scales.

    `residuals`, (n, p) float32, include the held-out values, from which nothing here was learned.
    """

    residuals: np.ndarray
    center: np.ndarray
    scale: np.ndarray
    trend: Trend | None
    dtype: np.dtype

    @classmethod
    def of(
        cls, values: np.ndarray, hidden: Hidden, covariates: Covariates, common_scale: bool
    ) -> "Measurements":
        seen = hidden.seen(values)
        checks.varying(values, seen)
        numbers = seen.sum(axis=0)
        center = np.sum(values, axis=0, dtype=np.float64, where=seen) / numbers
        residuals = values - center.astype(values.dtype)
        trend = covariates.trend(residuals, seen)
        if trend is not None:
            residuals -= trend.values()
        kept = residuals if seen.all() else np.where(seen, residuals, 0)
        squares = np.einsum("ij,ij->j", kept, kept, dtype=np.float64)
        scale = np.sqrt(
            np.full(len(center), squares.sum() / numbers.sum()) if common_scale else squares / numbers
        )
        residuals /= scale.astype(values.dtype)
        return cls(np.ascontiguousarray(residuals, np.float32), center, scale, trend, values.dtype)

    @property
    def prominence(self) -> np.ndarray:
        return (self.scale / self.scale.max()) ** 2

    def posterior(self, predictor: Predictor, monitor: Monitor) -> Posterior:
        fields = predictor.fields(self.residuals, monitor)
        sd = fields.sd.astype(self.dtype, copy=False)
        sd *= self.scale.astype(self.dtype)
        noise = self.scale * predictor.parameters.sigma
        return Posterior(self.restored(fields.mean), sd, noise, fields.draws, fields.solved)

    def restored(
        self, residuals: np.ndarray, columns: Any = slice(None), rows: Any = slice(None)
    ) -> np.ndarray:
        """Some `residuals` on the scale of the values. It may use them up."""
        values = residuals.astype(self.dtype, copy=False)
        values *= self.scale[columns].astype(self.dtype)
        values += self.center[columns].astype(self.dtype)
        if self.trend is not None:
            values += self.trend.values(columns)[rows]
        return values

    def simulated(self, residuals: np.ndarray) -> np.ndarray:
        return self.restored(residuals)
