"""`fixed`: the calibration's matrix, never updated."""

import attrs
import numpy as np

import facesheet
from facesheet import Array


@attrs.frozen
class Options:
    pass


class Fixed:
    def start(self, model: facesheet.Model, limits: facesheet.DriveLimits) -> None:
        self._influence = model.influence.copy(order="K")
        self._gram = self._influence.T @ self._influence
        self._model = attrs.evolve(
            model,
            influence=self._influence,
            drive=model.drive.copy(),
            response=model.response.copy(),
        )
        self._drive, self._measured = self._model.drive, self._model.response
        self._model_error = 0.0

    def update(self, drive: Array, measured: Array) -> None:
        self._drive, self._measured = drive.copy(), measured.copy()
        predicted = self._model.response + self._influence @ (drive - self._model.drive)
        self._model_error = float(np.linalg.norm(measured - predicted))

    def estimate(self, target: Array) -> facesheet.Estimate:
        error = target - self._measured
        return facesheet.Estimate(
            self._drive,
            self._gram,
            self._influence.T @ error,
            float(error @ error),
            model_error=self._model_error,
        )

    def model(self) -> facesheet.Model:
        return self._model
