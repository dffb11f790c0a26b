"""What the drawing sheets say, in a shop's units: mm, µm, nm and arcmin."""

import math
from dataclasses import dataclass

import numpy as np

from femreflector.cad.blank import round_step
from femreflector.formats.report_file import Report
from femreflector.problem.lenses import DEFAULT_WAVELENGTH
from femreflector.problem.making import Making
from femreflector.problem.problem import Problem
from femreflector.problem.sources import MILLIMETRES
from femreflector.report.views.tables import Table
from femreflector.report.wording import adjusted, concave_radius, percent
from femreflector.systems.mounts import ANGLES
from femreflector.tolerancing.imperfections import RIPPLES
from femreflector.tolerancing.misalignment import adjustable, motions_of

Rows = list[tuple[str, str]]
Notes = dict[str, Rows]

SCATTERED = 0.01  # of the light at each face: it sets the roughness, if the problem does not
# Peak to valley over RMS, for astigmatism on an ellipse. Power has a lower ratio, so an RMS limit
# that comes from this one holds both within their peak to valley.
PEAK_OVER_RMS = math.sqrt(24)
SAG_DECIMALS = 5  # of a millimetre
SPARE_TRAVEL = 1.2  # times the most that any random system needed
_DATUMS = {
    "round": ("the cylinder, about the z axis", "the flat, which faces −y"),
    "rectangular": ("the side x = 0", "the side y = 0; the far corner is chamfered"),
}
_NONE = "none was allowed for"
_UNKNOWN = "not yet found: the command femreflector tolerance adds it"


def plain_number(value: float, digits: int) -> str:
    """With so many significant figures, and never an exponent."""
    return np.format_float_positional(value + 0.0, digits, fractional=False, trim="-")


def size_text(millimetres: float) -> str:
    """To four figures, but no finer than a micrometre."""
    return plain_number(round(millimetres, 3), 4)


def _down(value: float) -> str:
    """A limit, to two figures. Rounding never widens it."""
    step = 10.0 ** (math.floor(math.log10(value) + 1e-9) - 1) if value else 1
    return plain_number(step * math.floor(value / step + 1e-6), 2)


def _fixed(value: float, decimals: int) -> str:
    return f"{round(value, decimals) + 0.0:.{decimals}f}"


def _cosines(direction: np.ndarray) -> list[str]:
    return [_fixed(each, 7) for each in direction]


def part_title(part: Report) -> str:
    return part["name"].replace("reflector", "mirror ")


@dataclass(frozen=True)
class _Sheet:
    problem: Problem
    report: Report

    @property
    def mm(self) -> float:
        return MILLIMETRES[self.problem.units]

    def sizes(self, *lengths: float, between: str = " × ") -> str:
        return between.join(size_text(self.mm * each) for each in lengths) + " mm"

    def place(self, lengths: list[float]) -> tuple[str, ...]:
        return tuple(_fixed(self.mm * each, 4) for each in lengths)

    def limit(self, motion: str, size: float) -> str:
        if motion in ANGLES:
            return f"{_down(60 * math.degrees(size))} arcmin"
        microns = 1e3 * self.mm * size
        return f"{_down(1e3 * microns)} nm" if microns < 0.1 else f"{_down(microns)} µm"

    @property
    def making(self) -> Making:
        return self.problem.making or Making()

    def ranges(self, part: str) -> dict[str, dict[str, float]]:
        """The errors that a part may have, all at once, by motion and axis.

        They are those that `tolerance` found, or else those of the shop's grade.
        """
        kinds = self.making.ranges(self.problem.units)
        errors = [m._asdict() | {"spread": kinds[m.kind]} for m in motions_of(self.problem)]
        found: dict[str, dict[str, float]] = {}
        for error in self.report.get("tolerances", {}).get("sensitivities", errors):
            if error["part"] == part and error["spread"]:
                found.setdefault(error["motion"], {})[error["axis"]] = error["spread"]
        return found

    def basis(self) -> str:
        """Where those ranges come from, and how many systems are good with them."""
        origin = "[making]" if self.problem.making else f"the {self.making.grade} grade"
        found = self.report.get("as_built") or {}
        if "tolerances" in self.report:
            origin = "femreflector tolerance"
            found = self.report["tolerances"]
        if found.get("passed") is None:
            return f"{origin}; no built system has been traced"
        return f"{origin}; {found['passed']:.0%} of built systems pass"

    def placing(self, part: str) -> Rows:
        """The ranges of a part's motions as a rigid body."""
        return [
            (
                f"{part.capitalize()}, {motion}",
                "; ".join(f"{axis} ± {self.limit(motion, size)}" for axis, size in axes.items()),
            )
            for motion, axes in self.ranges(part).items()
            if motion not in ("form", "slope")
        ]

    def heading(self, sheet: str) -> Rows:
        report = self.report
        return [
            ("Problem", report.get("input", {}).get("file", "given in Python")),
            ("Design", f"{report['design'][:12]}, femreflector {report['version']}"),
            ("Verdict", report["headline"]),
            ("Limits are from", self.basis()),
            ("Sheet", sheet),
        ]


@dataclass(frozen=True)
class PartNotes(_Sheet):
    """All that the maker of one part needs. Places are in its datum frame."""

    part: Report

    @property
    def _faces(self) -> dict[int, Report]:
        numbers = self.problem.system.parts.bodies[self.part["name"]]
        return dict(zip(numbers, self.part["faces"], strict=True))

    def sections(self, scale: float) -> Notes:
        ratio = f"{scale:g}:1" if scale >= 1 else f"1:{1 / scale:g}"
        file = f"{self.part['name']}_part.step"
        if "part" not in self.report["exports"]:
            file += ", which --format part writes"
        heading = self.heading(f"A3, scale {ratio}, third angle, lengths in mm")
        notes = {
            part_title(self.part).capitalize(): [*heading, ("Shape defined by", file)],
            "Material": self._material(),
            "Blank and datums": self._blank(),
        }
        for k, face in self._faces.items():
            notes[f"Face {k + 1}" if self.problem.lens else "Optical face"] = self._face(k, face)
        return notes

    def _material(self) -> Rows:
        problem = self.problem
        wavelength = self.problem.source.mean_wavelength
        if lens := problem.lens:
            index = f"of index {lens.index_at(wavelength):.4f}"
            material = f"{lens.material}, {index}" if lens.material else f"any clear one {index}"
            passes = f"antireflective: each face passes {percent(lens.coating)}"
            coating = "none" if lens.coating is None else passes
        else:
            material = "the shop's choice, such as aluminium: the light meets only the coating"
            coating = self._mirror_coating()
        return [("Material", material), ("Coating", coating), ("Wavelength", self._colour())]

    def _colour(self) -> str:
        source = self.problem.source
        if (mean := source.mean_wavelength) is None:
            return f"not stated; {DEFAULT_WAVELENGTH:g} nm is assumed"
        if len(band := np.array(source.spectrum or source.colours[0])) == 1:
            return f"{mean:g} nm"
        return f"{band.min():.0f} to {band.max():.0f} nm; the figures are for {mean:.0f} nm"

    def _mirror_coating(self) -> str:
        stated = self.report["problem"].get("mirrors", {})
        coating = stated.get("coating")
        index = stated.get("index")
        if np.ndim(index) == 1:
            return f"a metal with n = {index[0]:g} and k = {index[1]:g}"
        if isinstance(coating := coating or index, str | None):
            return coating or "not stated"
        return "as tabulated in problem.toml" if np.ndim(coating) else f"reflectance {coating:g}"

    def _blank(self) -> Rows:
        blank = self.part["blank"]
        lens = self.problem.lens
        second, third = _DATUMS[blank["shape"]]
        size = self.sizes(*blank["size"])
        thick = self.sizes(blank["thickness"])
        if "flat" in blank:
            size = f"Ø{self.sizes(blank['size'][0])}"
            cut = f"flat {self.sizes(blank['flat'])} deep"
        else:
            cut = f"chamfer of {self.sizes(blank['chamfer'])}"
        rows = [
            ("Flange" if lens else "Blank", f"{size}, {thick} thick, with a {cut}"),
            ("Datum A", f"{'the seat on the side of face 1' if lens else 'the back'}, z = 0"),
            ("Datum B", second),
            ("Datum C", third),
        ]
        if not (lens or blank["holes"]):
            rows.append(("Holes", "none, as the blank is too small; clamp or bond it"))
        return rows

    def _face(self, k: int, face: Report) -> Rows:
        figures = self.report["mirrors"][k]
        name = f"{self.problem.system.parts.noun} {k + 1}"
        radius = concave_radius(figures)
        tool = "nowhere concave"
        if radius:
            tool = f"{_down(self.mm * radius)} mm concave: use a smaller tool"
        step = round_step(min(face["aperture"]) / 200, 1 / self.mm)
        x, y = (step * round(each / step) for each in face["aperture_center"])
        middle = self.sizes(x, y, between=", ")
        least, most = figures["incidence"]
        return [
            ("Clear aperture", f"{self.sizes(*face['aperture'])}, about x, y = {middle}"),
            ("Margin", f"the face runs on for {_down(self.mm * figures['margin'])} mm past that"),
            *self._errors(name, min(face["aperture"])),
            *self._finish(),
            ("Smallest radius", tool),
            ("Steepest slope", f"{math.ceil(face['steepest_slope'])}° to datum A, with the margin"),
            ("Angle of incidence", f"{math.floor(least)}° to {math.ceil(most)}°, in air"),
            *(self.placing(name) if self.problem.lens else ()),
        ]

    def _errors(self, name: str, width: float) -> Rows:
        """A slope is to be measured over half the period of the ripple that was traced."""
        ranges = self.ranges(name)
        form = _NONE
        slope = _NONE
        if "form" in ranges:
            peak = min(ranges["form"].values())
            limits = (self.limit("form", each) for each in (peak, peak / PEAK_OVER_RMS))
            form = "{} peak to valley, {} RMS".format(*limits)
        if "slope" in ranges:
            limit = self.limit("slope", ranges["slope"]["ripple"])
            length = width / RIPPLES / 2
            slope = f"{limit} RMS, over a length of {_down(self.mm * length)} mm"
        return [("Form error", form), ("Slope error", slope)]

    def _finish(self) -> Rows:
        """A height h adds the phase 2π (n′ − n) h / λ, whose variance is the scattered share."""
        problem = self.problem
        optic = self.problem.optic
        step = problem.system.index - 1 if problem.lens else 2
        wavelength = problem.source.mean_wavelength or DEFAULT_WAVELENGTH
        height = math.sqrt(SCATTERED) * wavelength / (2 * math.pi * step)
        rows = [("Roughness", f"{_down(height)} nm RMS, which scatters {SCATTERED:.0%}")]
        if optic.roughness:
            rows = [("Roughness", f"{_down(optic.roughness)} nm RMS")]
        if optic.rms_slope:
            limit = self.limit("slope", optic.rms_slope)
            rows.append(("Fine slopes", f"{limit} RMS along each axis, as designed for"))
        return rows

    def tables(self) -> dict[str, Table]:
        found = {}
        for k, face in self._faces.items():
            x, y, z = (face["sag_table"][axis] for axis in "xyz")
            heights = zip(y[::-1], z[::-1], strict=True)
            rows = [(self._exact(at), *map(self._height, row)) for at, row in heights]
            title = f"Sag table of {self.problem.system.parts.noun} {k + 1}: z in mm"
            found[title] = Table(rows, ("y \\ x", *map(self._exact, x)))
        rows = [
            (str(number), *map(self._exact, hole["place"]), self._hole(hole))
            for number, hole in enumerate(self.part["blank"]["holes"], 1)
        ]
        if rows:
            found["Blind holes in datum A, in mm"] = Table(rows, ("", "x", "y", ""))
        return found

    def _height(self, z: float | None) -> str:
        return "" if z is None else _fixed(self.mm * z, SAG_DECIMALS)

    def _hole(self, hole: Report) -> str:
        how = f"tap {hole['thread']}; drill" if hole["thread"] else "ream for a dowel"
        return f"{how} Ø{self._exact(hole['diameter'])}, {self._exact(hole['depth'])} deep"

    def _exact(self, length: float) -> str:
        return plain_number(round(self.mm * length, 9), 9)


@dataclass(frozen=True)
class AssemblyNotes(_Sheet):
    """All that is needed to put the parts together. Places are in the source's frame."""

    def sections(self) -> Notes:
        problem = self.problem
        layout = self.problem.layout
        start = "at the source" if problem.system.chart.diverges else "on the beam's axis"
        pattern = layout.frame @ [*problem.target.outline.center, layout.target_distance]
        return {
            "Assembly": self.heading("A3, lengths in mm"),
            "The source's frame": [
                ("Origin", f"{start}; the light leaves along e3"),
                ("A part's point x, y, z", "lies at origin + x · x axis + y · y axis + z · z axis"),
                ("Outgoing beam, along", ", ".join(_cosines(layout.frame[:, 2]))),
                ("Centre of the pattern", ", ".join(self.place(pattern.tolist()))),
                ("Stop", self._stop()),
            ],
            "Placement, with all errors at once": self._placement(),
            "Adjustment": self._adjustment(),
        }

    def _stop(self) -> str:
        size = self.sizes(*self.report["parts"][0]["faces"][0]["aperture"])
        text = f"mask {self.problem.system.parts.noun} 1 outside its clear aperture of {size}"
        if (share := self.report["stop"]["misplaced_without"]) is None:
            return text
        return f"{text}; unmasked, its margin would misplace {percent(share)} of the light"

    def _placement(self) -> Rows:
        parts = ["source", *map(part_title, self.report["parts"])]
        rows = [row for part in parts for row in self.placing(part)]
        axes = (
            "e1, e2, e3 for the source; a part has those of its datums, and tilts about its pivot"
        )
        return [*rows, ("Axes", axes)] if rows else [("Tolerances", _NONE)]

    def _adjustment(self) -> Rows:
        """A setting is one of the errors that share the budget, in quadrature."""
        if (found := self.report.get("tolerances")) is None:
            parts = adjustable(self.problem, self.making)
            rows = [("What is adjusted", adjusted(parts))]
            return rows + [("Travel and fineness", _UNKNOWN)] * bool(parts)
        rows = []
        travels = found.get("travel", {})
        # With a grade, a compensator's own limit is taken after it has made up for itself.
        finest = found.get("resolution", {})
        count = len(found["sensitivities"])
        for error in found["sensitivities"]:
            name = "{part} {motion} {axis}".format(**error)
            motion = error["motion"]
            if name in travels:
                travel = self.limit(motion, SPARE_TRAVEL * travels[name])
                fine = self.limit(motion, finest.get(name, error["limit"]) / math.sqrt(count))
                rows.append((name.capitalize(), f"by ± {travel}, set to within {fine}"))
        return rows or [("What is adjusted", "nothing")]

    def tables(self) -> dict[str, Table]:
        parts = zip(self.report["parts"], self.problem.system.parts.bodies.values(), strict=True)
        return {f"Datum frame of {part_title(p)}": self._placed(p, faces[0]) for p, faces in parts}

    def _placed(self, part: Report, face: int) -> Table:
        origin = np.array(part["origin"])
        axes = np.array(part["axes"])
        rows = [("Origin", *self.place(part["origin"]))]
        rows += [(f"{name} axis", *_cosines(axis)) for name, axis in zip("xyz", axes, strict=True)]
        rows.append(("Pivot", *self.place(self.report["mirrors"][face]["origin"])))
        for number, hole in enumerate(part["blank"]["holes"], 1):
            name = f"Hole {number}, {hole['thread'] or 'dowel'}"
            rows.append((name, *self.place(origin + hole["place"] @ axes[:2])))
        return Table(rows, ("", "e1", "e2", "e3"))
