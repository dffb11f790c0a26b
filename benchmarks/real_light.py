"""The cost of designing for an emitter and for a wave, and of reading a ray file."""

import json
import struct
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from meters import Rows, in_new_process, peak_megabytes, timed

import femreflector as fr
from femreflector.cli import main
from femreflector.formats.problem.reader import example_path
from femreflector.geometry.bins import cell_centres, misplaced_share
from femreflector.geometry.coordinates import dot, to_pairs
from femreflector.geometry.splines import grid_points
from femreflector.waves.samples import MeshSampler
from femreflector.waves.system_propagator import source_fields

RED_DIODE = """
[source]
profile = "diode"
fwhm = [17, 9]
wavelength = 638
[target]
outline = "rectangle"
size = 10
center = [25, 0]
[layout]
target_distance = 200
reduced_path_length = 70
first_mirror_distance = 18
branch = "concave"
"""


def _design(text: str) -> tuple[float, dict]:
    """The peak memory of the command `design`, and the delivered light."""
    with tempfile.TemporaryDirectory() as folder, open(Path(folder, "log"), "w") as log:
        sys.stdout = sys.stderr = log
        Path(folder, "spec.toml").write_text(text)
        main(["design", f"{folder}/spec.toml", "--out", f"{folder}/out"])
        return peak_megabytes(), json.loads(Path(folder, "out/report.json").read_text())[
            "delivered"
        ]


def emitter(scale: float) -> Rows:
    text = example_path("die_rectangle").read_text()
    real = "emitter_size", "[requirements]", "uniformity"
    point = "\n".join(line for line in text.splitlines() if not line.startswith(real))
    unit = timed(lambda: in_new_process(_design, point))[0]
    seconds, (_, light) = timed(lambda: in_new_process(_design, text))
    yield (
        "`design` of die_rectangle",
        f"{unit:.1f} s for a point",
        f"{seconds:.1f} s; uniformity {light['uniformity']:.3f}",
        f"{seconds / unit:.1f} times as long",
    )


def fringes(scale: float) -> Rows:
    """A diode's dim wings, and so many Fresnel zones that a false fringe would show."""
    memory, light = in_new_process(_design, RED_DIODE)
    found = f"{light['misplaced']:.2%} misplaced, {memory:,.0f} MB"
    assert light["peak"] < 0.1
    yield "A 638 nm diode to a 10 mm square", "", found, f"a peak of {light['peak']:.1%}"


def point_table(scale: float) -> Rows:
    """Heights alone must hold a diode's thin rim, which takes too long for a test."""
    with tempfile.TemporaryDirectory() as folder:
        report = fr.export(fr.solve(fr.example("diode_free")), folder, "xyz", trace=False)
    entry = report["exports"]["xyz"]
    assert entry["misplaced"] < 0.002 and entry["lost"] < 0.001 and entry["stray"] < 0.002
    assert entry["warnings"] == entry["failures"] == []
    shown = (f"{entry[key]:.2%} misplaced" for key in ("design_misplaced", "misplaced"))
    yield "The point table of diode_free", *shown, "holds the design"


def _summed(starts: np.ndarray, sources: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Σ source × exp(2πi d) / d at each end, with lengths in waves."""
    starts, ends = starts - ends[0], ends - ends[0]
    rows, found = np.array([*starts.T, np.ones(len(starts)), dot(starts, starts)]), []
    for some in np.array_split(ends, len(ends) * len(starts) // 100_000 + 1):
        d = np.sqrt(np.c_[-2 * some, dot(some, some), np.ones(len(some))] @ rows)
        angle, size = (2 * np.pi * (d - np.rint(d))).astype("f4"), 1 / d.astype("f4")
        found.append((np.cos(angle) * size) @ sources + 1j * ((np.sin(angle) * size) @ sources))
    return np.concatenate(found)


def _direct(design: fr.Design, counts: tuple[int, int], cells: int) -> float:
    """The misplaced share by the plain Huygens–Fresnel sum, with so many samples a side."""
    problem, frame = design.problem, design.problem.layout.frame
    one, two = (MeshSampler(problem, design.mirrors[k], k)((counts[k],) * 2) for k in (0, 1))
    length, box = problem.wavelength_in_units, problem.target.outline.box
    p, q = one.points[one.lit] / length, two.points[two.lit] / length
    u, x = np.linalg.norm(p, axis=1), grid_points(one.grid)[one.lit]
    section = one.pitch.prod() * (2 * u / (1 + abs(x) ** 2)) ** 2
    field = source_fields(problem, one, 1, length)[0][0]
    field = field * np.sqrt(section) * np.exp(2j * np.pi * u)
    field = _summed(p, field.astype("c8"), q) * two.pitch.prod() / length**2
    y = to_pairs(cell_centres(box, cells).ravel())
    plane = (y @ frame[:, :2].T + problem.layout.target_distance * frame[:, 2]) / length
    flux = abs(_summed(q, field.astype("c8"), plane)) ** 2 * np.ptp(y, axis=0).prod()
    flux /= (length * (cells - 1)) ** 2
    return misplaced_share(
        flux.reshape(50, cells // 50, 50, -1).sum((1, 3)) - problem.target.wanted()
    )


def against_direct_sum(scale: float) -> Rows:
    problem = fr.example("co2_square")
    design = replace(fr.solve(problem.ideal), problem=problem)
    _ = design.mirrors
    # A design keeps its own wave, so the meshes are given, to have it found anew each time.
    fast, ours = timed(lambda: fr.propagate(design, mirrors=design.mirrors).misplaced)
    best = _direct(design, (200, 320), 150)
    for counts, cells in ((100, 120), 50), ((130, 160), 100), ((160, 240), 100), ((200, 320), 150):
        began = time.perf_counter()
        theirs, slow = _direct(design, counts, cells), time.perf_counter() - began
        if abs(theirs - best) <= abs(ours - best):
            break
    yield (
        "The wave of co2_square, uncorrected",
        f"{slow:.1f} s for the direct sum; {theirs:.2%} misplaced",
        f"{fast:.2f} s; {ours:.2%} misplaced, against {best:.2%} from a fine sum",
        f"{slow / fast:.0f} times faster",
    )


def _read_and_trace(path: str) -> tuple[float, float]:
    began, problem = time.perf_counter(), fr.example("die_rectangle")
    source = fr.Source(half_angle=45, profile=fr.read_intensity(path))
    problem = replace(problem, source=source, requirements=fr.Requirements())
    fr.delivered(replace(fr.solve(problem.ideal), problem=problem))
    return time.perf_counter() - began, peak_megabytes()


def ray_file(scale: float) -> Rows:
    random, count = np.random.default_rng(0), int(1e7 * scale)
    with tempfile.TemporaryDirectory() as folder:
        with open(path := f"{folder}/die.sdf", "wb") as file:
            file.write(struct.pack("<iI100s7fI13f4i", 1010, count, b"", *[0] * 7, 4, *[0] * 17))
            for _ in range(100):
                u = random.random((4, count // 100))
                s = np.sqrt(u[2]) * np.exp(2j * np.pi * u[3])
                rows = [
                    u[0] - 0.5,
                    u[1] - 0.5,
                    0 * u[0],
                    s.real,
                    s.imag,
                    np.sqrt(1 - u[2]),
                    u[0] ** 0,
                ]
                file.write(np.array(rows, "<f4").T.tobytes())
        seconds, memory = in_new_process(_read_and_trace, path)
    yield (
        f"Reading, solving and tracing a file of {count:,} rays",
        "",
        f"{seconds:.0f} s",
        f"{memory:,.0f} MB",
    )
