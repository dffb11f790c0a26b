"""system.zmx: the whole system, as a sequential lens file of OpticStudio.

The file has a header, and then a block for each surface. Each line is a keyword of four letters
and its values. A surface holds the thickness and the glass that follow it. Lengths are in mm.
"""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from femreflector.cad.sag import SagGrid
from femreflector.cad.sequential import coordinate_breaks, sequential_frames
from femreflector.design.design import Design
from femreflector.design.forms.equations import Asphere, SagEquation
from femreflector.geometry.frames import Frame
from femreflector.problem.lenses import DEFAULT_WAVELENGTH
from femreflector.problem.problem import Problem
from femreflector.problem.sources import MILLIMETRES

FILE_NAME = "system.zmx"
# The model glass has the design's index, and so high an Abbe number that it does not disperse. The
# value 0 would say the same to OpticStudio, but other readers divide by it.
ABBE_NUMBER = 1e6
ASPHERE_TERMS = 8  # r² to r¹⁶
NEGLIGIBLE = 1e-9  # mm or degrees: a coordinate break that moves less is left out
ROUND = 1e-3  # an aperture whose radius varies by less than this share is a circle
SPARE = 1.0001  # an aperture is widened by this factor, so that the marginal ray passes

Lines = list[str]


class GridFile(NamedTuple):
    """The grid of a freeform face in its sequential frame, and the file that also holds it."""

    name: str
    grid: SagGrid


def write_zmx(design: Design, grids: dict[int, GridFile], path: Path) -> None:
    """`grids` has an entry for each free face that has no equation, by its number from 0."""
    blocks = _SurfaceList(design, grids).blocks()
    lines = _header(design)
    for number, block in enumerate(blocks):
        lines += [f"SURF {number}", *(f"  {line}" for line in block)]
    path.write_text("\n".join(lines) + "\n", encoding="ascii", newline="\r\n")


def _line(keyword: str, *values: Any) -> str:
    """Each float has all its digits, as the terms of a polynomial nearly cancel."""
    words = [repr(float(value) + 0) if isinstance(value, float) else str(value) for value in values]
    return " ".join([keyword, *words])


def _header(design: Design) -> Lines:
    problem = design.problem
    wavelength = problem.source.mean_wavelength or DEFAULT_WAVELENGTH
    return [
        "VERS 140124 258 39214",
        "MODE SEQ",
        "NAME femreflector",
        "UNIT MM X W X CM MR CPMM",
        *_system_aperture(problem),
        "FTYP 0 0 1 1 0 0 0",
        "XFLN 0",
        "YFLN 0",
        "FWGN 1",
        _line("WAVM", 1, wavelength / 1000, 1),
        "PWAV 1",
    ]


def _system_aperture(problem: Problem) -> Lines:
    """The least round cone or beam that holds the aperture. A Gaussian beam is apodised."""
    radius = float(abs(problem.aperture.boundary(256)).max())
    if problem.system.chart.diverges:
        sine = problem.system.chart.meridional_ray(radius, distance=1.0).s1
        return [_line("OBNA", sine, 0)]

    lines = [_line("ENPD", 2 * radius * MILLIMETRES[problem.units])]
    # The amplitude is exp(−G ρ²) at the share ρ of the pupil's radius.
    shares = np.array([0, 0.3, 0.6j, -0.9])
    irradiance = problem.source.density(radius * shares)
    with np.errstate(all="ignore"):
        factors = -np.log(irradiance[1:] / irradiance[0]) / (2 * abs(shares[1:]) ** 2)
    if np.isfinite(factors).all() and np.ptp(factors) < 1e-3 * factors.min():
        lines.append(_line("GFAC", float(factors.mean()), 1))
    return lines


class _SurfaceList:
    def __init__(self, design: Design, grids: dict[int, GridFile]) -> None:
        self._design = design
        self._problem = design.problem
        self._grids = grids
        self._mm = MILLIMETRES[design.problem.units]

        frames = design.made.frames
        if design.made.is_round:  # no turn about the axis changes such faces, so none is written
            first, *later = (Frame(frame.origin, np.eye(3)) for frame in frames)
            frames = (first.turned_over(), *later)
        self._frames = sequential_frames(*frames)
        # The user's lens stands in the middle of the beam, wherever its pattern is to lie.
        centre = None
        if self._problem.layout.focal_length is not None:
            centre = frames[-1].origin @ self._problem.layout.frame[:, :2]
        self._steps = coordinate_breaks(self._problem, *frames, centre=centre)

    def blocks(self) -> list[Lines]:
        """The source, the stop, each face after its coordinate break, and the pattern's plane."""
        to_first_face = self._mm * self._steps[0]["thickness"]
        if self._problem.system.chart.diverges:
            thicknesses: Sequence[Any] = to_first_face, 0.0
        else:
            thicknesses = "INFINITY", to_first_face
        blocks = [
            ["COMM source", *_conic("STANDARD"), _line("DISZ", thicknesses[0])],
            ["STOP", *_conic("STANDARD"), _line("DISZ", thicknesses[1])],
        ]
        for k in self._problem.system.faces:
            blocks += [*self._coordinate_break(self._steps[k]), self._face(k)]
        return [*blocks, *self._coordinate_break(self._steps[-1]), *self._ending()]

    def _coordinate_break(self, step: dict[str, Any]) -> list[Lines]:
        """It decentres, and then tilts about x, the new y and the new z. That is its order 0."""
        values = [
            *(self._mm * shift for shift in step["decenter"].values()),
            *step["tilt"].values(),
        ]
        if np.max(np.abs(values)) < NEGLIGIBLE:
            return []
        parameters = [_line("PARM", n, value) for n, value in enumerate([*values, 0], start=1)]
        return [[*_conic("COORDBRK"), *parameters, "DISZ 0"]]

    def _face(self, k: int) -> Lines:
        system = self._problem.system
        points = self._mm * self._frames[k].to_local(self._design.made.coarse[k].points)
        lines = [
            f"COMM {self._grids[k].name if k in self._grids else system.parts.face_name(k)}",
            *self._shape(k, points),
            _line("DISZ", self._mm * self._steps[k + 1]["thickness"]),
        ]
        if self._problem.lens is None:
            lines.append("GLAS MIRROR 0 0 1.5 40 0 0 0 0 0 0")
        elif k == 0:
            lines.append(_line("GLAS ___BLANK 1 0", system.index, ABBE_NUMBER, "0 0 0 0 0 0"))
        return lines + _aperture(points[:, 0] + 1j * points[:, 1])

    def _shape(self, k: int, points: np.ndarray) -> Lines:
        """`points` lie on the face, in its sequential frame and in millimetres."""
        if k in self._grids:
            return _grid_sag(self._grids[k].grid.scaled(self._mm))
        equation = self._design.made.equations[k]
        if equation is not None:
            return _equation(equation, self._frames[k], self._mm)

        # A fixed face is a plane or a sphere, on which c (x² + y² + z²) = 2z.
        outermost = points[np.linalg.norm(points, axis=1).argmax()]
        curvature = 2 * outermost[2] / (outermost @ outermost)
        return _conic("STANDARD", round(float(curvature), 12))

    def _ending(self) -> list[Lines]:
        image = ["COMM pattern", *_conic("STANDARD"), "DISZ 0"]
        focal_length = self._problem.layout.focal_length
        if focal_length is None:
            return [image]
        length = self._mm * float(focal_length)
        forward = -1 if self._problem.lens is None else 1  # a single mirror has reversed the light
        lens = [*_conic("PARAXIAL"), _line("PARM", 1, length), "PARM 2 1"]
        return [["COMM your lens", *lens, _line("DISZ", forward * length)], image]


def _conic(kind: str, curvature: float = 0.0, conic: float = 0.0) -> Lines:
    lines = [f"TYPE {kind}", _line("CURV", float(curvature), '0 0 0 0 ""')]
    return [*lines, _line("CONI", float(conic))] if conic else lines


def _equation(equation: SagEquation, frame: Frame, mm: float) -> Lines:
    """An Even Asphere or an Extended Polynomial, in its own frame or that frame turned over."""
    along_x, along_y, along_z = np.rint(np.sum(frame.axes * equation.frame.axes, axis=1))
    base = along_z * equation.curvature / mm, equation.conic
    radius = mm * equation.radius
    terms = zip(equation.powers, along_z * mm * equation.coefficients, strict=True)

    if isinstance(equation, Asphere):
        values = np.zeros(ASPHERE_TERMS)
        for (power,), coefficient in terms:
            values[power // 2 - 1] = coefficient / radius**power
        return _conic("EVENASPH", *base) + [_line("PARM", n, a) for n, a in enumerate(values, 1)]

    data = [len(equation.powers), radius, *(a * along_x**i * along_y**j for (i, j), a in terms)]
    extra = [_line("XDAT", n, float(a), '0 0 1 0 0 ""') for n, a in enumerate(data, start=1)]
    return _conic("XPOLYNOM", *base) + extra


def _grid_sag(grid: SagGrid) -> Lines:
    """The points are in the order of a .dat file: from the corner (−x, +y), with x fastest."""
    spacings = (float(np.ptp(axis) / (len(axis) - 1)) for axis in (grid.x, grid.y))
    rows = np.dstack([grid.values, ~grid.valid]).swapaxes(0, 1)[::-1].reshape(-1, 5)
    return [
        *_conic("GRID_SAG"),
        "PARM 0 0",  # bicubic interpolation
        _line("GDAT", len(grid.x), len(grid.y), *spacings, "0 0 0 0 0 1"),
        *(
            f"GARR {n} {z:.12e} {by_x:.10e} {by_y:.10e} {twist:.8e} {no_data:.0f}"
            for n, (z, by_x, by_y, twist, no_data) in enumerate(rows.tolist())
        ),
    ]


def _aperture(places: np.ndarray) -> Lines:
    """The circle, or else the rectangle, that holds these places. Its sizes are half-widths."""
    radius = SPARE * float(abs(places).max())
    semi_diameter = _line("DIAM", radius, '1 0 0 1 ""')
    reaches = [(places * np.exp(0.25j * math.pi * eighth)).real.max() for eighth in range(8)]
    if min(reaches) > (1 - ROUND) * radius:
        return [semi_diameter, _line("CLAP", 0, radius, 0)]

    low, high = np.array([[f(places.real), f(places.imag)] for f in (np.min, np.max)])
    return [
        semi_diameter,
        _line("SQAP", *(SPARE * (high - low) / 2), 0),
        _line("OBDC", *((high + low) / 2)),
    ]
