"""The tuned estimator: recursive least squares on differences between frames."""

import numpy as np

import facesheet
from facesheet import Array


class TunedEstimator:
    def start(self, model: facesheet.Model, limits: facesheet.DriveLimits) -> None:
        self._q = model.influence.copy()
        self._drive, self._measured = model.drive.copy(), model.response.copy()
        self._error = 0.0

    def update(self, drive: Array, measured: Array) -> None:
        step = drive - self._drive
        residual = measured - self._measured - self._q @ step
        self._q += np.outer(residual, step / (0.1 + step @ step))
        self._drive, self._measured = drive.copy(), measured.copy()
        self._error = float(np.linalg.norm(residual))

    def estimate(self, target: Array) -> facesheet.Estimate:
        error, q = target - self._measured, self._q
        cost = float(error @ error)
        return facesheet.Estimate(self._drive, q.T @ q, q.T @ error, cost, model_error=self._error)

    def model(self) -> facesheet.Model:
        return facesheet.Model(self._q.copy(), self._drive, self._measured)
