"""What the drawing sheets say, in a shop's units: mm, µm, nm and arcmin.

Lengths come in the problem's units and angles in radians, and are converted as they are written.
"""

import math
from dataclasses import dataclass

import numpy as np

from femreflector.cad.blank import round_length_below
from femreflector.formats.report_file import Report
from femreflector.problem import specification
from femreflector.problem.lenses import DEFAULT_WAVELENGTH
from femreflector.problem.making import Making
from femreflector.problem.problem import Problem
from femreflector.problem.sources import MILLIMETRES
from femreflector.report.views.equation_notes import coefficient_table, equation_rows
from femreflector.report.views.tables import Row, Table
from femreflector.report.wording import adjusted, concave_radius, full_error_name, percent
from femreflector.systems.mounts import ANGLES
from femreflector.systems.parts import Parts
from femreflector.tolerancing.imperfections import RIPPLES
from femreflector.tolerancing.perturbation import motions_of

Rows = list[tuple[str, str]]  # each is a name and its value
Notes = dict[str, Rows]  # by their headings

# Peak to valley over RMS, for astigmatism on an ellipse. Power has a lower ratio, so an RMS limit
# that comes from this one holds both within their peak to valley.
PEAK_OVER_RMS = math.sqrt(24)
OUT_OF_ROUND = 0.005  # an aperture whose radius varies by less than this share is called round
THREADED_SHARE = 0.75  # of a blind hole's depth; a tap cannot cut a full thread to the bottom
TAPPED_POSITION = 0.2  # millimetres; a screw has play, so the dowels alone place the part
SAG_DECIMALS = 5  # of a millimetre, in a sag table
SPARE_TRAVEL = 1.2  # an adjustment's travel, over the most that any random system needed
_DATUMS_B_AND_C = {
    "round": ("the cylinder, about the z axis", "the flat, which faces −y"),
    "rectangular": ("the side x = 0", "the side y = 0; the far corner is chamfered"),
}
_NO_ALLOWANCE = "none was allowed for"
_NOT_YET_FOUND = "not yet found: the command femreflector tolerance adds it"


def plain_number(value: float, digits: int) -> str:
    """The value to so many significant figures, and never with an exponent."""
    value = value + 0.0  # turns −0 into 0
    return np.format_float_positional(value, digits, fractional=False, trim="-")


def size_text(millimetres: float) -> str:
    """A size to four significant figures, but no finer than a micrometre."""
    return plain_number(round(millimetres, 3), digits=4)


def _rounded_down(limit: float) -> str:
    """A limit to two significant figures. It is rounded down, so that it never widens."""
    # The small terms keep round-off from taking a whole step off a value that is already round.
    step = 1.0
    if limit:
        exponent = math.floor(math.log10(limit) + 1e-9)
        step = 10.0 ** (exponent - 1)
    steps = math.floor(limit / step + 1e-6)
    return plain_number(step * steps, digits=2)


def _fixed(value: float, decimals: int) -> str:
    rounded = round(value, decimals) + 0.0  # turns −0 into 0
    return f"{rounded:.{decimals}f}"


def _direction_cosines(direction: np.ndarray) -> list[str]:
    return [_fixed(cosine, decimals=7) for cosine in direction]


@dataclass(frozen=True)
class _Sheet:
    """What the sheets of the parts and that of the assembly have in common."""

    problem: Problem
    report: Report

    @property
    def parts(self) -> Parts:
        return self.problem.system.parts

    @property
    def making(self) -> Making:
        return self.problem.making or Making()

    @property
    def mm_per_unit(self) -> float:
        return MILLIMETRES[self.problem.units]

    def sizes(self, *lengths: float, between: str = " × ") -> str:
        return between.join(size_text(self.mm_per_unit * length) for length in lengths) + " mm"

    def aperture_size(self, face: Report) -> str:
        """The diameter of a face's clear aperture if that is round, and else its two widths."""
        from_centre = np.array(face["clear"])[:, :2] - face["aperture_center"]
        radii = np.linalg.norm(from_centre, axis=1)
        if np.ptp(radii) < OUT_OF_ROUND * radii.max():
            return f"Ø{self.sizes(max(face['aperture']))}"
        return self.sizes(*face["aperture"])

    @property
    def compensators(self) -> tuple[str, ...]:
        """The parts whose adjustment at assembly the limits assume."""
        tolerances = self.report.get("tolerances")
        if tolerances is None:
            return self.making.adjusted(self.problem.compensators)
        return tuple(tolerances["compensate"])

    def coordinates(self, point: list[float]) -> tuple[str, ...]:
        return tuple(_fixed(self.mm_per_unit * length, decimals=4) for length in point)

    def limit(self, motion: str, size: float) -> str:
        """The limit of an error, rounded down, with the unit that suits it."""
        if motion in ANGLES:
            return f"{_rounded_down(60 * math.degrees(size))} arcmin"
        microns = 1e3 * self.mm_per_unit * size
        if microns < 0.1:
            return f"{_rounded_down(1e3 * microns)} nm"
        return f"{_rounded_down(microns)} µm"

    def ranges(self, part: str) -> dict[str, dict[str, float]]:
        """The errors that a part may have, all at once, by motion and axis.

        They are those that `tolerance` found, or else those of the shop's grade.
        """
        errors = self.report.get("tolerances", {}).get("sensitivities")
        if errors is None:
            errors = self._errors_of_grade()

        ranges: dict[str, dict[str, float]] = {}
        for error in errors:
            if error["part"] == part and error["spread"]:
                by_axis = ranges.setdefault(error["motion"], {})
                by_axis[error["axis"]] = error["spread"]
        return ranges

    def _errors_of_grade(self) -> list[Report]:
        """Every error with its range from `making`, under the keys of a report's sensitivities."""
        range_of_kind = self.making.ranges(self.problem.units)
        return [
            motion._asdict() | {"spread": range_of_kind[motion.kind]}
            for motion in motions_of(self.problem)
        ]

    def basis(self) -> str:
        """Where the ranges come from, and how many built systems are good with them."""
        if "tolerances" in self.report:
            origin = "femreflector tolerance"
            monte_carlo = self.report["tolerances"]
        else:
            origin = "[making]" if self.problem.making else f"the {self.making.grade} grade"
            monte_carlo = self.report.get("as_built") or {}

        if monte_carlo.get("passed") is None:
            return f"{origin}; no built system has been traced"
        return f"{origin}; {monte_carlo['passed']:.0%} of built systems pass"

    def rigid_motions(self, part: str) -> Rows:
        """The ranges of a part's motions as a rigid body."""
        rows = []
        for motion, by_axis in self.ranges(part).items():
            if motion in ("form", "slope"):
                continue
            limits = [f"{axis} ± {self.limit(motion, size)}" for axis, size in by_axis.items()]
            rows.append((f"{part.capitalize()}, {motion}", "; ".join(limits)))
        return rows

    def _assumed_adjustment(self) -> str:
        if not self.compensators:
            return "no adjustment at assembly"
        return f"adjusting {adjusted(self.compensators)} at assembly"

    def title_block(self, sheet: str) -> Rows:
        report = self.report
        return [
            ("Problem", report.get("input", {}).get("file", "given in Python")),
            ("Design", f"{report['design'][:12]}, femreflector {report['version']}"),
            ("Verdict", report["headline"]),
            ("Limits are from", self.basis()),
            ("Limits assume", self._assumed_adjustment()),
            ("Sheet", sheet),
        ]


@dataclass(frozen=True)
class PartNotes(_Sheet):
    """All that the maker of one part needs. Coordinates are in its datum frame."""

    part: Report

    @property
    def _faces(self) -> dict[int, Report]:
        """The part's faces, by their numbers in the system, which count from 0."""
        numbers = self.parts.bodies[self.part["name"]]
        return dict(zip(numbers, self.part["faces"], strict=True))

    def sections(self, scale: float) -> Notes:
        """The notes for a sheet on which the part is drawn at `scale` times its true size."""
        ratio = f"{scale:g}:1" if scale >= 1 else f"1:{1 / scale:g}"
        title_block = self.title_block(f"A3, scale {ratio}, third angle, lengths in mm")
        file = f"{self.part['name']}_part.step"
        if "part" not in self.report["exports"]:
            file += ", which --format part writes"

        title = self.parts.body_name(self.part["name"]).capitalize()
        notes = {
            title: [*title_block, ("Shape defined by", file)],
            "Material": self._material() + self._absorbed_power(),
            "Blank and datums": self._blank(),
        }
        notes[title] += self._wavefront()
        for k, face in self._faces.items():
            heading = self.parts.face_heading.format(number=k + 1)
            notes[heading] = self._face(k, face)
        return notes

    def _wavefront(self) -> Rows:
        """The design's own wavefront is far better than the limits on this sheet can keep."""
        designed = self.report.get("delivered", {}).get("wavefront")
        built = (self.report.get("as_built") or {}).get("wavefront")
        if designed is None or built is None:
            return []
        grade = "[making]" if self.problem.making else f"the {self.making.grade} grade"
        text = (
            f"{plain_number(designed, digits=2)} waves RMS as designed; at most "
            f"{plain_number(built, digits=2)} in nine of ten systems that are built to {grade}"
        )
        return [("Wavefront", text)]

    def equations(self) -> dict[str, tuple[Rows, Table]]:
        """The notes and the coefficients of each face that is an equation, by their titles."""
        equations = {}
        for k in self._faces:
            face = self.report["mirrors"][k]
            if face.get("equation"):
                equations[f"Equation of {self.parts.face_name(k)}, in mm"] = (
                    equation_rows(face, self.part, self.mm_per_unit),
                    coefficient_table(face["equation"], self.mm_per_unit),
                )
        return equations

    def _material(self) -> Rows:
        return [
            ("Material", specification.material_words(self.problem)),
            ("Coating", specification.coating_words(self.problem, percent)),
            ("Wavelength", self._wavelength()),
        ]

    def _absorbed_power(self) -> Rows:
        """The heat that the part takes up, if the source states its watts."""
        source = self.report["source"]
        if source["flux"] is None or source["unit"] != "W":
            return []
        absorbed, arriving = specification.absorbed_share(
            self.report["efficiency"]["reflectance"],
            self.report.get("absorption"),
            min(self._faces),
        )
        whole = f"{plain_number(arriving * source['flux'], digits=3)} W"
        if absorbed is None:
            return [("Absorbed power", f"not known; {whole} arrive")]
        watts = plain_number(absorbed * source["flux"], digits=2)
        return [("Absorbed power", f"about {watts} W, of the {whole} that arrive")]

    def _wavelength(self) -> str:
        source = self.problem.source
        mean = source.mean_wavelength
        if mean is None:
            return f"not stated; {DEFAULT_WAVELENGTH:g} nm is assumed"
        band = np.array(source.band)
        if len(band) == 1:
            return f"{mean:g} nm"
        return f"{band.min():.0f} to {band.max():.0f} nm; the figures are for {mean:.0f} nm"

    def _blank(self) -> Rows:
        blank = self.part["blank"]
        size = self.sizes(*blank["size"])
        cut = ""
        if "chamfer" in blank:
            cut = f", with a chamfer of {self.sizes(blank['chamfer'])}"
        else:
            size = f"Ø{self.sizes(blank['size'][0])}"
            if blank["flat"]:
                cut = f", with a flat {self.sizes(blank['flat'])} deep"
        datum_b, datum_c = _DATUMS_B_AND_C[blank["shape"]]

        name = self.parts.blank_name.capitalize() if cut else "Cylinder"
        primary_datum = self.parts.primary_datum if cut else "the land round face 1"
        rows = [
            (name, f"{size}, {self.sizes(blank['thickness'])} thick{cut}"),
            ("Datum A", f"{primary_datum}, z = 0"),
            ("Datum B", datum_b),
        ]
        if cut:  # a plain cylinder may be turned any way about its axis
            rows.append(("Datum C", datum_c))
        if len(self._faces) > 1:
            rows.append(("Centre thickness", self._centre_thickness()))
        if self.parts.without_holes and not blank["holes"]:
            rows.append(("Holes", self.parts.without_holes))
        return rows

    def _centre_thickness(self) -> str:
        first, second = (np.array(self.report["mirrors"][k]["origin"]) for k in self._faces)
        millimetres = self.mm_per_unit * float(np.linalg.norm(second - first))
        return f"{_fixed(millimetres, decimals=3)} mm, along the axial ray"

    def _face(self, k: int, face: Report) -> Rows:
        name = self.parts.face_name(k)
        shop_figures = self.report["mirrors"][k]
        margin = _rounded_down(self.mm_per_unit * shop_figures["margin"])
        least, most = shop_figures["incidence"]
        rows = [
            *self._shape(face, shop_figures),
            ("Clear aperture", self._clear_aperture(face)),
            ("Margin", f"the face runs on for {margin} mm past that"),
            *self._shape_errors(name, width=min(face["aperture"])),
            *self._finish(),
            ("Smallest radius", self._smallest_radius(shop_figures)),
            ("Steepest slope", f"{math.ceil(face['steepest_slope'])}° to datum A, with the margin"),
            ("Angle of incidence", f"{math.floor(least)}° to {math.ceil(most)}°, in air"),
        ]
        # Where faces share a part, its maker places one against the other. A face that is alone on
        # its part is placed at assembly, so its motions are on that sheet.
        if len(self._faces) > 1:
            rows += self.rigid_motions(name)
        return rows

    def _shape(self, face: Report, shop_figures: Report) -> Rows:
        """The kind of surface, unless it is a plain freeform. A fixed face has no sag table."""
        equation = shop_figures.get("equation")
        if equation:
            kind = f"{equation['surface']} of order {equation['order']}"
            return [("Shape", f"{kind}; a further page has its equation")]
        if "sag_table" in face:
            return (
                [("Shape", "a surface of revolution about z")] if shop_figures.get("round") else []
            )
        vertex = f"z = {self.sizes(face['vertex_height'])}"
        if face["sphere_radius"] is None:
            return [("Shape", f"the plane {vertex}")]
        radius = self.sizes(face["sphere_radius"])
        return [("Shape", f"a concave sphere of radius {radius}, with its apex at {vertex}")]

    def _clear_aperture(self, face: Report) -> str:
        # The centre is given in round steps of at most 1/200 of the aperture's smaller width.
        step = round_length_below(min(face["aperture"]) / 200, 1 / self.mm_per_unit)
        centre = [step * round(coordinate / step) for coordinate in face["aperture_center"]]
        return f"{self.aperture_size(face)}, about x, y = {self.sizes(*centre, between=', ')}"

    def _smallest_radius(self, shop_figures: Report) -> str:
        radius = concave_radius(shop_figures)
        if not radius:
            return "nowhere concave"
        return f"{_rounded_down(self.mm_per_unit * radius)} mm concave: use a smaller tool"

    def _shape_errors(self, name: str, width: float) -> Rows:
        """The limits of form and of slope, for the face of this name and this smaller width."""
        ranges = self.ranges(name)
        form = _NO_ALLOWANCE
        if "form" in ranges:
            peak_to_valley = min(ranges["form"].values())
            rms = peak_to_valley / PEAK_OVER_RMS
            form = (
                f"{self.limit('form', peak_to_valley)} peak to valley, "
                f"{self.limit('form', rms)} RMS"
            )
            waves = specification.waves_of(self.problem, rms)
            if waves is not None:
                form += f", which adds up to {plain_number(waves, digits=2)} waves RMS"

        slope = _NO_ALLOWANCE
        if "slope" in ranges:
            limit = self.limit("slope", ranges["slope"]["ripple"])
            # The slope is to be measured over half the period of the ripple that was traced.
            length = width / RIPPLES / 2
            slope = f"{limit} RMS, over a length of {_rounded_down(self.mm_per_unit * length)} mm"
        return [("Form error", form), ("Slope error", slope)]

    def _finish(self) -> Rows:
        optic = self.problem.optic
        if optic.roughness:
            roughness = f"{_rounded_down(optic.roughness)} nm RMS"
        else:
            height, scattered = specification.default_roughness(self.problem)
            share = plain_number(100 * scattered, digits=2)
            roughness = f"{_rounded_down(height)} nm RMS, which scatters {share}%"

        quality = specification.surface_quality(self.problem)
        rows = [("Roughness", roughness), ("Surface quality", quality)]
        if optic.rms_slope:
            limit = self.limit("slope", optic.rms_slope)
            rows.append(("Fine slopes", f"{limit} RMS along each axis, as designed for"))
        return rows

    def tables(self) -> dict[str, Table]:
        """A sag table for each face, and a table of any holes, by their titles."""
        tables = {}
        for k, face in self._faces.items():
            if "sag_table" in face:
                title = f"Sag table of {self.parts.face_name(k)}: z in mm"
                tables[title] = self._sag_table(face["sag_table"])
        holes = self.part["blank"]["holes"]
        if holes:
            tables["Blind holes in datum A, in mm"] = self._hole_table(holes)
        return tables

    def _sag_table(self, sag: Report) -> Table:
        """The table is laid out as the plan view is, with the largest y on top."""
        rows: list[Row] = []
        for y, heights in zip(reversed(sag["y"]), reversed(sag["z"]), strict=True):
            rows.append((self._exact(y), *map(self._height, heights)))
        return Table(rows, ("y \\ x", *map(self._exact, sag["x"])))

    def _height(self, z: float | None) -> str:
        """A point outside the clear aperture has no height, and its cell stays empty."""
        return "" if z is None else _fixed(self.mm_per_unit * z, SAG_DECIMALS)

    def _hole_table(self, holes: list[Report]) -> Table:
        rows: list[Row] = []
        for number, hole in enumerate(holes, start=1):
            x, y = hole["place"]
            place = self._exact(x), self._exact(y)
            rows.append((str(number), *place, self._operation(hole), self._position_zone(hole)))
        return Table(rows, ("", "x", "y", "", "Position"))

    def _operation(self, hole: Report) -> str:
        diameter = self._exact(hole["diameter"])
        depth = self._exact(hole["depth"])
        if not hole["thread"]:
            return f"ream Ø{diameter} H7 × {depth}"
        threaded = self._exact(THREADED_SHARE * hole["depth"])
        return f"tap {hole['thread']}-6H × {threaded}; drill Ø{diameter} × {depth}"

    def _position_zone(self, hole: Report) -> str:
        """The diameter of the zone that must hold a hole's axis. A dowel's is the part's shift."""
        shifts = self.ranges(self.parts.body_name(self.part["name"])).get("shift")
        zone = TAPPED_POSITION
        if shifts and not hole["thread"]:
            zone = min(zone, 2 * self.mm_per_unit * min(shifts.values()))
        return f"Ø{_rounded_down(zone)}"

    def _exact(self, length: float) -> str:
        """A length that was chosen as a round number of millimetres, without its round-off."""
        return plain_number(round(self.mm_per_unit * length, 9), digits=9)


@dataclass(frozen=True)
class AssemblyNotes(_Sheet):
    """All that is needed to put the parts together. Coordinates are in the source's frame."""

    def sections(self) -> Notes:
        return {
            "Assembly": self.title_block("A3, lengths in mm"),
            "The source's frame": self._source_frame(),
            "Placement, with all errors at once": self._placement(),
            "Adjustment": self._adjustment(),
        }

    def _source_frame(self) -> Rows:
        layout = self.problem.layout
        beam_axis = layout.frame[:, 2]
        centre = layout.frame @ [*self.problem.target.outline.center, layout.target_distance]
        return [
            ("Origin", f"{specification.origin_words(self.problem)}; the light leaves along e3"),
            ("A part's point x, y, z", "lies at origin + x · x axis + y · y axis + z · z axis"),
            (
                "Outgoing beam, along" if layout.collimate else "Normal of the target",
                ", ".join(_direction_cosines(beam_axis)),
            ),
            self._pattern_place(centre),
            ("Stop", self._stop()),
        ]

    def _pattern_place(self, centre: np.ndarray) -> tuple[str, str]:
        """`centre` is that of the pattern, unless the user's lens stands in its plane."""
        if "focus" not in self.report:
            return "Centre of the pattern", ", ".join(self.coordinates(centre.tolist()))
        layout = self.problem.layout
        assert layout.focal_length is not None
        return "Your lens", (
            f"f = {self.sizes(layout.focal_length)}, at {self.sizes(layout.target_distance)} along "
            f"that normal; it must pass Ø{self.sizes(self.report['focus']['lens_aperture'])}"
        )

    def _stop(self) -> str:
        first_face = self.report["parts"][0]["faces"][0]
        size = self.aperture_size(first_face)
        text = f"mask {self.parts.face_name(0)} outside its clear aperture of {size}"
        misplaced = self.report["stop"]["misplaced_without"]
        if misplaced is not None:
            text += f"; unmasked, its margin would misplace {percent(misplaced)} of the light"
        return text

    def _placement(self) -> Rows:
        rows = self.rigid_motions("source")
        for part in self.report["parts"]:
            rows += self.rigid_motions(self.parts.body_name(part["name"]))
        rows += self.rigid_motions("focus")
        if not rows:
            return [("Tolerances", _NO_ALLOWANCE)]
        axes = (
            "e1, e2, e3 for the source; a part has those of its datums, and tilts about its pivot"
        )
        return [*rows, ("Axes", axes)]

    def _adjustment(self) -> Rows:
        tolerances = self.report.get("tolerances")
        if tolerances is not None:
            return self._travels_and_resolutions(tolerances) or [("What is adjusted", "nothing")]

        rows = [("What is adjusted", adjusted(self.compensators))]
        if self.compensators:
            rows.append(("Travel and fineness", _NOT_YET_FOUND))
        return rows

    def _travels_and_resolutions(self, tolerances: Report) -> Rows:
        """How far each adjustment must reach, and how finely it must be set.

        The error of a setting is one of N errors that share the budget in quadrature, so the
        resolution is its tolerance divided by √N.
        """
        errors = tolerances["sensitivities"]
        travels = tolerances.get("travel", {})
        # With a grade, a compensator's own limit is taken after it has made up for itself. The
        # tolerance of its setting is then listed separately.
        setting_tolerances = tolerances.get("resolution", {})

        rows = []
        for error in errors:
            name = full_error_name(error)
            if name not in travels:
                continue
            tolerance = setting_tolerances.get(name, error["limit"])
            travel = SPARE_TRAVEL * travels[name]
            resolution = tolerance / math.sqrt(len(errors))
            setting = f"set to within {self.limit(error['motion'], resolution)}"
            if travel < resolution:
                rows.append((name.capitalize(), f"needs no travel; {setting}"))
            else:
                reach = self.limit(error["motion"], travel)
                rows.append((name.capitalize(), f"by ± {reach}, {setting}"))
        return rows

    def tables(self) -> dict[str, Table]:
        """Where each part's datum frame, pivot and holes lie, by the tables' titles."""
        tables = {}
        for part in self.report["parts"]:
            title = f"Datum frame of {self.parts.body_name(part['name'])}"
            tables[title] = self._datum_table(part)
        return tables

    def _datum_table(self, part: Report) -> Table:
        origin = np.array(part["origin"])
        axes = np.array(part["axes"])
        first_face = self.parts.bodies[part["name"]][0]
        pivot = self.report["mirrors"][first_face]["origin"]

        rows: list[Row] = [("Origin", *self.coordinates(part["origin"]))]
        for name, axis in zip("xyz", axes, strict=True):
            rows.append((f"{name} axis", *_direction_cosines(axis)))
        rows.append(("Pivot", *self.coordinates(pivot)))
        for number, hole in enumerate(part["blank"]["holes"], start=1):
            name = f"Hole {number}, {hole['thread'] or 'dowel'}"
            position = origin + hole["place"] @ axes[:2]
            rows.append((name, *self.coordinates(position)))
        return Table(rows, ("", "e1", "e2", "e3"))
