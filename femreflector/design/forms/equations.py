"""Faces whose sag is a conic plus a polynomial, as shops and lens design programs write them.

In the face's own frame, with r² = x² + y², the conic is c r² / (1 + √(1 − (1 + k) c² r²)). Places
in that frame are complex numbers x + iy here, and so are slopes.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.polynomial import polynomial

from femreflector.design.forms.form import Form, jets_of
from femreflector.geometry.coordinates import abs2, dot, unit, vectors_of
from femreflector.geometry.frames import Frame
from femreflector.systems.charts import Chart

NEWTON_STEPS = 12  # the most that are taken to find where a ray meets the face
SETTLED = 1e-10  # of the radius R: the step at which that search ends


@dataclass(frozen=True, eq=False)
class SagEquation(Form):
    frame: Frame
    curvature: float
    conic: float
    radius: float  # R, by which the terms' lengths are divided
    order: int
    coefficients: np.ndarray  # one for each of the `powers`

    surface: ClassVar[str]  # the value of the problem's key

    @staticmethod
    @abstractmethod
    def powers_to(order: int) -> list[tuple[int, ...]]:
        """The powers of each term, up to this order."""

    @abstractmethod
    def _terms(self, scaled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sum of the terms at places over R, and its gradient by those."""

    @abstractmethod
    def sag_rates(self, places: np.ndarray) -> np.ndarray:
        """The derivatives [place, coefficient] of the sag."""

    @classmethod
    def of_conic(
        cls, frame: Frame, curvature: float, conic: float, radius: float, order: int
    ) -> Self:
        """The equation whose terms are all 0."""
        return cls(frame, curvature, conic, radius, order, np.zeros(len(cls.powers_to(order))))

    @property
    def powers(self) -> list[tuple[int, ...]]:
        return self.powers_to(self.order)

    def sag(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sag, and its slope."""
        root = self._conic_root(places)
        terms, gradient = self._terms(places / self.radius)
        sag = self.curvature * abs2(places) / (1 + root) + terms
        return sag, self.curvature * places / root + gradient / self.radius

    def jets(self, chart: Chart, x: np.ndarray, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        points, slopes = self._met(chart, x, guess)
        return jets_of(chart, x, points, unit(self._normals(slopes)))

    def rates(self, chart: Chart, x: np.ndarray, guess: np.ndarray) -> np.ndarray:
        points, slopes = self._met(chart, x, guess)
        _, rays = chart.rays(x)
        distance_by_v, _ = chart.rates(x, chart.encoded(x, chart.distances(points)))
        v_by_sag = 1 / (dot(self._normals(slopes), rays) * distance_by_v)
        return self.sag_rates(self._places(points)) * v_by_sag[:, None]

    def to_dict(self) -> dict[str, Any]:
        terms = zip(self.powers, self.coefficients.tolist(), strict=True)
        return {
            "surface": self.surface,
            "order": self.order,
            "curvature": self.curvature,
            "conic": self.conic,
            "radius": self.radius,
            "terms": [[*powers, coefficient] for powers, coefficient in terms],
            "origin": self.frame.origin.tolist(),
            "axes": self.frame.axes.tolist(),
        }

    def _conic_root(self, places: np.ndarray) -> np.ndarray:
        square = 1 - (1 + self.conic) * self.curvature**2 * abs2(places)
        return np.sqrt(square.clip(min=1e-6))

    def _places(self, points: np.ndarray) -> np.ndarray:
        local = self.frame.to_local(points)
        return local[..., 0] + 1j * local[..., 1]

    def _normals(self, slopes: np.ndarray) -> np.ndarray:
        """Normals in space, of the length that gives them the component 1 along the frame's z."""
        return vectors_of(-slopes.real, -slopes.imag, np.ones(slopes.shape)) @ self.frame.axes

    def _met(self, chart: Chart, x: np.ndarray, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points where the chart's rays meet the face, by Newton's method, and the slopes."""
        starts, rays = chart.rays(x)
        points = starts + chart.encoded(x, guess)[:, None] * rays
        for _ in range(NEWTON_STEPS):
            sag, slopes = self.sag(self._places(points))
            steps = (sag - self.frame.to_local(points)[:, 2]) / dot(self._normals(slopes), rays)
            points = points + steps[:, None] * rays
            if abs(steps).max() < SETTLED * self.radius:
                break
        return points, slopes


class Asphere(SagEquation):
    """An even asphere: the conic + Σ a (r / R)^p, for p = 4, 6, …

    The curvature takes the place of a term in r², and so is the first of the coefficients to
    change.
    """

    surface = "asphere"
    is_round = True

    @staticmethod
    def powers_to(order: int) -> list[tuple[int, ...]]:
        return [(power,) for power in range(4, order + 1, 2)]

    def _terms(self, scaled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        series = np.r_[0, 0, self.coefficients]  # in r²
        squares = abs2(scaled)
        by_square = polynomial.polyval(squares, polynomial.polyder(series))
        return polynomial.polyval(squares, series), 2 * scaled * by_square

    def sag_rates(self, places: np.ndarray) -> np.ndarray:
        root = self._conic_root(places)
        by_curvature = abs2(places) / (root * (1 + root))
        radii = abs(places) / self.radius
        return np.column_stack([by_curvature, *(radii**power for (power,) in self.powers)])

    def changed(self, step: np.ndarray) -> Self:
        curvature = float(self.curvature + step[0])
        return replace(self, curvature=curvature, coefficients=self.coefficients + step[1:])


class Polynomial(SagEquation):
    """An XY polynomial: the conic + Σ a (x / R)^i (y / R)^j.

    The terms are in the order x, y, x², xy, y², …, which is that of lens design programs.
    """

    surface = "polynomial"
    is_round = False

    @staticmethod
    def powers_to(order: int) -> list[tuple[int, ...]]:
        return [(degree - j, j) for degree in range(1, order + 1) for j in range(degree + 1)]

    def _terms(self, scaled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        table = np.zeros((self.order + 1, self.order + 1))
        table[tuple(np.transpose(self.powers))] = self.coefficients
        powers_of_x, powers_of_y = self._powers_of(scaled)

        def summed(coefficients: np.ndarray) -> np.ndarray:
            rows, columns = coefficients.shape
            return np.sum(powers_of_x[..., :rows] @ coefficients * powers_of_y[..., :columns], -1)

        along_x, along_y = (summed(polynomial.polyder(table, axis=axis)) for axis in (0, 1))
        return summed(table), along_x + 1j * along_y

    def sag_rates(self, places: np.ndarray) -> np.ndarray:
        powers_of_x, powers_of_y = self._powers_of(places / self.radius)
        i, j = np.transpose(self.powers)
        return powers_of_x[:, i] * powers_of_y[:, j]

    def changed(self, step: np.ndarray) -> Self:
        return replace(self, coefficients=self.coefficients + step)

    def _powers_of(self, scaled: np.ndarray) -> list[np.ndarray]:
        return [polynomial.polyvander(part, self.order) for part in (scaled.real, scaled.imag)]


EQUATIONS: dict[str, type[SagEquation]] = {"asphere": Asphere, "polynomial": Polynomial}


def equation_from_dict(table: dict[str, Any]) -> SagEquation:
    """The inverse of `SagEquation.to_dict`."""
    frame = Frame(np.array(table["origin"]), np.array(table["axes"]))
    coefficients = np.array([term[-1] for term in table["terms"]])
    numbers = {key: table[key] for key in ("curvature", "conic", "radius", "order")}
    return EQUATIONS[table["surface"]](frame, coefficients=coefficients, **numbers)
