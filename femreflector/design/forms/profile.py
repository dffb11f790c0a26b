"""A round freeform: any smooth profile, turned about the axis as a lathe would turn it."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from femreflector.design.forms.form import Form
from femreflector.geometry.coordinates import abs2
from femreflector.geometry.splines import DEGREE, Axis
from femreflector.systems.charts import Chart


@dataclass(frozen=True, eq=False)
class RoundProfile(Form):
    """v as a spline in |x|², which makes the face smooth on the axis too."""

    axis: Axis
    coefficients: np.ndarray

    is_round = True

    @classmethod
    def fitted(cls, breaks: np.ndarray, x: np.ndarray, v: np.ndarray, gradient: np.ndarray) -> Self:
        """The least-squares fit to v and its gradient at scattered points. `breaks` are radii."""
        axis = Axis.on(breaks**2, DEGREE)
        outward_slopes = (gradient * np.conj(np.sign(x))).real
        to_slopes = axis.basis(abs2(x), 1) * 2 * abs(x)[:, None]

        # Rays follow the slopes, so the values only have to fix the level.
        length = breaks[-1]
        matrix = sparse.vstack([axis.basis(abs2(x)), length * to_slopes], format="csr")
        mean = v.mean()
        load = matrix.T @ np.r_[v - mean, length * outward_slopes]
        return cls(axis, mean + np.linalg.lstsq((matrix.T @ matrix).toarray(), load)[0])

    @classmethod
    def from_dict(cls, table: dict[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        axis = Axis.on(np.array(table["breaks"]), table["degree"])
        return cls(axis, np.array(table["coefficients"]))

    def jets(self, chart: Chart, x: np.ndarray, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        v, by_square = (self.axis.basis(abs2(x), order) @ self.coefficients for order in (0, 1))
        return v, 2 * x * by_square

    def rates(self, chart: Chart, x: np.ndarray, guess: np.ndarray) -> np.ndarray:
        return self.axis.basis(abs2(x)).toarray()[:, 1:]

    def changed(self, step: np.ndarray) -> Self:
        return replace(self, coefficients=self.coefficients + np.r_[0, step])

    def to_dict(self) -> dict[str, Any]:
        return {
            "surface": "freeform",
            "degree": self.axis.degree,
            "breaks": self.axis.breaks.tolist(),
            "coefficients": self.coefficients.tolist(),
        }
