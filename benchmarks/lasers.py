"""Jobs from a data sheet to STEP, with no layout numbers."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import tomlkit
from meters import Rows

ROOT = Path(__file__).parent.parent
# The command, which then tells its own processor time and peak memory.
METERED = """
import sys, time
from femreflector.cli import main
from meters import peak_megabytes
status = main(sys.argv[1:])
print(status, time.process_time(), peak_megabytes())
"""


def _diode(wavelength: float, *fwhm: float, **more: Any) -> dict:
    source = {"profile": "diode", "wavelength": wavelength, "fwhm": fwhm}
    return source | {"polarization": 90, "housing_radius": 3} | more


def _round(wavelength: float, divergence: float) -> dict:
    return {"profile": "diode", "wavelength": wavelength, "divergence": [divergence] * 2}


def _disc(width: float) -> dict:
    return {"outline": "disc", "radius": width / 2}


def _ring(width: float) -> dict:
    return _disc(width) | {"profile": "ring", "inner_radius": 0.275 * width}


def _rectangle(*size: float) -> dict:
    return {"outline": "rectangle", "size": size}


def _job(source: dict, target: dict, turn: float, distance: float, room: float, metal: str) -> dict:
    layout = {"polar_angle": turn, "target_distance": distance, "envelope": room}
    mirrors = {"coating": metal, "smallest_radius": 0.5}
    return {"source": source, "target": target, "layout": layout, "mirrors": mirrors}


LASERS = {
    "638 nm diode, 6.8 mm ring": _job(_diode(638, 27.18, 8.52), _ring(6.8), 0, 84, 60, "aluminium"),
    "405 nm diode, 4 mm disc": _job(_diode(405, 20, 9), _disc(4), 90, 80, 50, "aluminium"),
    "450 nm diode, 5 × 3 mm": _job(_diode(450, 23, 7.5), _rectangle(5, 3), 0, 60, 60, "aluminium"),
    "520 nm diode, 12 × 3 mm": _job(_diode(520, 22, 7), _rectangle(12, 3), 90, 100, 80, "silver"),
    "785 nm diode, 20 × 2 mm": _job(_diode(785, 17, 9), _rectangle(20, 2), 0, 120, 100, "gold"),
    "850 nm diode, 10 mm disc": _job(_diode(850, 18, 8), _disc(10), 45, 150, 90, "gold"),
    "633 nm fibre, 3 mm disc": _job(_round(633, 11), _disc(3), 90, 60, 50, "silver"),
    "1064 nm fibre, 8 mm square": _job(_round(1064, 12.5), _rectangle(8, 8), 0, 120, 90, "gold"),
    "1550 nm fibre, 12 mm ring": _job(_round(1550, 11), _ring(12), 90, 150, 120, "gold"),
    "2940 nm laser, 15 mm disc": _job(_round(2940, 9), _disc(15), 30, 200, 200, "gold"),
    "4600 nm laser, 25 × 5 mm": _job(_round(4600, 30), _rectangle(25, 5), 90, 120, 150, "gold"),
    "10.6 µm laser, 30 mm ring": _job(_round(10_600, 8), _ring(30), 0, 300, 400, "gold"),
}
_DIE = {"profile": "lambertian", "half_angle": 40, "emitter_size": 1, "wavelength": 630}
_FIBRE = {"profile": "fibre", "numerical_aperture": 0.22, "emitter_radius": 0.1, "wavelength": 976}
_BROAD = _diode(808, 30, 10, emitter_size=[0.001, 0.1])
LARGE = {
    "405 nm diode, 60 mm square": _job(
        _diode(405, 20, 9), _rectangle(60, 60), 90, 500, 500, "aluminium"
    ),
    "LED, 60 × 40 mm": _job(_DIE, _rectangle(60, 40), 90, 200, 300, "aluminium"),
    "Multimode fibre, 30 mm disc": _job(_FIBRE, _disc(30), 0, 150, 200, "gold"),
    "Broad-area diode, 20 × 10 mm": _job(_BROAD, _rectangle(20, 10), 90, 120, 150, "gold"),
}


class Outcome(NamedTuple):
    status: int
    seconds: float
    megabytes: float
    misplaced: float | None  # None if the job was refused

    def __str__(self) -> str:
        light = "refused" if self.misplaced is None else f"{self.misplaced:.2%} misplaced"
        unfit = ", unfit" * (self.status == 3)
        return f"{self.seconds:.0f} s, {self.megabytes:,.0f} MB; {light}{unfit}"


def run(job: dict) -> Outcome:
    """The whole command, by the package of this checkout."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.toml").write_text(tomlkit.dumps(job), "utf-8")
        command = [sys.executable, "-c", METERED, "design", "job.toml", "--out", "out"]
        paths = {"PYTHONPATH": f"{ROOT}{os.pathsep}{ROOT / 'benchmarks'}"}
        said = subprocess.check_output(
            [*command, "--format", "step"],
            cwd=folder,
            env=os.environ | paths,
            stderr=subprocess.DEVNULL,
        )
        status, seconds, megabytes = map(float, said.splitlines()[-1].split())
        report = Path(folder, "out", "report.json")
        light = json.loads(report.read_text("utf-8"))["delivered"] if report.exists() else {}
    return Outcome(int(status), seconds, megabytes, light.get("misplaced"))


def data_sheet_jobs(scale: float) -> Rows:
    """Each job's processor time is held against that of the first."""
    jobs = [*LASERS.items(), *LARGE.items()]
    unit = None
    for name, job in jobs[: max(round(scale * len(jobs)), 1)]:
        outcome = run(job)
        unit = unit or outcome.seconds
        yield name, f"{unit:.0f} s", str(outcome), f"{outcome.seconds / unit:.2f} of the time"
