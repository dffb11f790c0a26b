"""Seeded jobs, as a user would state them from data sheets. They give no layout numbers.

Each job has one entry of each list below, and every other job a second demand. A list is gone
through in a shuffled order, again and again, so that any run of jobs uses all entries evenly and
crosses them in many ways.
"""

import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit
from PIL import Image

Table = dict[str, Any]
Random = np.random.Generator


@dataclass
class Job:
    """`tables` is the problem file, in millimetres. `truth` says what its files were made from."""

    tables: Table
    kinds: list[str] = field(default_factory=list)
    truth: Table = field(default_factory=dict)
    files: dict[str, Callable[[Path], object]] = field(default_factory=dict)

    def write(self, folder: Path) -> Path:
        for name, write in self.files.items():
            write(folder / name)
        (folder / "job.toml").write_text(tomlkit.dumps(self.tables), encoding="utf-8")
        return folder / "job.toml"


def between(random: Random, low: float, high: float) -> float:
    """With the three digits that a data sheet would give."""
    return float(f"{random.uniform(low, high):.3g}")


def one_of(random: Random, *options: Any) -> Any:
    return options[random.integers(len(options))]


# Each source sets [source], and returns a width in millimetres that suits its pattern.


def point_led(job: Job, random: Random) -> float:
    colour = one_of(random, 450, 530, 630, 850, 940)
    job.tables["source"] = {
        "profile": "lambertian",
        "half_angle": between(random, 20, 42),
        "wavelength": colour,
    }
    return between(random, 15, 50)


def led_die(job: Job, random: Random) -> float:
    point_led(job, random)
    side = between(random, 0.3, 1)
    job.tables["source"] |= {"emitter_size": [side, side], "flux": 1.2}
    return between(random, 40, 90) * side


def white_led(job: Job, random: Random) -> float:
    width = led_die(job, random)
    del job.tables["source"]["wavelength"]
    job.tables["source"] |= {"spectrum": [440, 700], "flux": 300, "flux_unit": "lm"}
    return width


def measured_led(job: Job, random: Random) -> float:
    """A table of the intensity cosⁿ against the angle."""
    width = point_led(job, random)
    power = job.truth["cosine_power"] = between(random, 1, 5)
    rows = [f"{angle},{np.cos(np.radians(angle)) ** power:.6f}" for angle in range(0, 91, 2)]
    job.files["led.csv"] = lambda path: path.write_text("\n".join(["angle,intensity", *rows]))
    job.tables["source"] |= {"profile": "file", "path": "led.csv"}
    return width


def ray_file(job: Job, random: Random) -> float:
    """A million rays of a Lambertian die, in Zemax's binary format."""
    point_led(job, random)
    side = between(random, 0.3, 0.8)
    job.truth |= {"cosine_power": 1, "emitter_size": [side, side]}

    def write(path: Path, count: int = 1_000_000) -> None:
        x, y, sine_squared, turn = np.random.default_rng(1).random((4, count))
        across = np.sqrt(sine_squared) * np.exp(2j * np.pi * turn)
        starts = [side * (x - 0.5), side * (y - 0.5), 0 * x]
        directions = [across.real, across.imag, np.sqrt(1 - sine_squared)]
        rows = np.column_stack([*starts, *directions, np.full(count, 1 / count)])
        numbers = [1, 1, *[0] * 5, 4, *[0] * 17]  # the fluxes, and 4 for millimetres
        path.write_bytes(
            struct.pack("<iI100s7fI13f4i", 1010, count, b"die", *numbers)
            + rows.astype("<f4").tobytes()
        )

    job.files["die.sdf"] = write
    job.tables["source"] |= {"profile": "file", "path": "die.sdf"}
    return between(random, 50, 90) * side


def diode_as_rays(job: Job, random: Random) -> float:
    job.tables["source"] = {
        "profile": "diode",
        "divergence": [between(random, 28, 45), between(random, 14, 22)],
        "wavelength": one_of(random, 450, 638, 808, 980),
        "coherent": False,
        "polarization": one_of(random, 0, 90),
    }
    return between(random, 8, 30)


def diode(job: Job, random: Random) -> float:
    job.tables["source"] = {
        "profile": "diode",
        "fwhm": [between(random, 16, 35), between(random, 7, 12)],
        "wavelength": one_of(random, 450, 520, 638, 785, 850, 980),
        "polarization": one_of(random, 0, 90),
        "flux": 0.1,
    }
    return between(random, 5, 12)


def broad_area_diode(job: Job, random: Random) -> float:
    width = diode(job, random)
    job.tables["source"] |= {"emitter_size": [0.001, between(random, 0.015, 0.1)], "flux": 4}
    return 1.5 * width


def single_mode_fibre(job: Job, random: Random) -> float:
    colour = one_of(random, 633, 780, 980, 1310, 1550)
    job.tables["source"] = {
        "profile": "fibre",
        "mode_field_diameter": round(between(random, 6, 7) * colour * 1e-6, 5),
        "wavelength": colour,
    }
    return between(random, 4, 12)


def multimode_fibre(job: Job, random: Random) -> float:
    job.tables["source"] = {
        "profile": "fibre",
        "numerical_aperture": one_of(random, 0.15, 0.22),
        "emitter_radius": one_of(random, 0.025, 0.05, 0.1),
        "wavelength": one_of(random, 808, 915, 976),
        "flux": 50,
    }
    return between(random, 15, 40)


def laser(job: Job, random: Random) -> float:
    diameter = between(random, 2, 6)
    job.tables["source"] = {
        "profile": "beam",
        "diameter": [diameter, one_of(random, diameter, round(0.7 * diameter, 2))],
        "wavelength": one_of(random, 532, 633, 1030, 1550, 10_600),
    }
    return between(random, 1.3, 2.5) * diameter


def beam_as_rays(job: Job, random: Random) -> float:
    width = laser(job, random)
    job.tables["source"] |= {"coherent": False, "wavelength": one_of(random, 532, 1030)}
    job.tables["source"] |= one_of(random, {}, {"m2": between(random, 2, 12)})
    return width


def multimode_laser(job: Job, random: Random) -> float:
    width = laser(job, random)
    job.tables["source"] |= {"m2": one_of(random, 1.1, 1.3, [1.2, 2], 5), "wavelength": 1030}
    return width


def camera_frame(job: Job, random: Random) -> float:
    width = laser(job, random)
    source = job.tables["source"]
    diameters = job.truth["diameter"] = source.pop("diameter")
    pitch = round(diameters[0] / 50, 4)
    x = pitch * (np.arange(150) - 74.5)
    levels = np.exp(-8 * ((x / diameters[0]) ** 2 + (x[:, None] / diameters[1]) ** 2))
    job.files["frame.png"] = Image.fromarray(np.round(60_000 * levels).astype(np.uint16)).save
    source |= {"path": "frame.png", "pixel_size": pitch, "wavelength": 1030}
    source |= one_of(random, {}, {"coherent": False})
    return width


SOURCES = [
    point_led, led_die, white_led, measured_led, ray_file, diode_as_rays, diode, broad_area_diode,
    single_mode_fibre, multimode_fibre, laser, beam_as_rays, multimode_laser, camera_frame,
]  # fmt: skip
OPTICS = [
    "perfect mirrors", "coated mirrors", "aluminium mirrors", "mirrors of n and k",
    "mirrors with a table", "bare index", "coated index", "bare material", "bare plastic",
    "coated material", "bare material",
]  # fmt: skip
PATTERNS = [
    "disc", "ellipse", "rectangle", "rounded square", "hexagon", "ring", "gaussian", "picture",
    "letter",
]  # fmt: skip
LETTERS = [
    [[1, 0, 0], [1, 0, 0], [1, 1, 1]],
    [[1, 1, 1], [0, 1, 0], [0, 1, 0]],
    [[1, 0, 1], [1, 1, 1], [1, 0, 1]],
]
DEMANDS = [
    "nothing", "misplaced", "uniformity", "efficiency", "spread", "making", "tool", "finish",
    "envelope", "housing", "nothing", "tool", "envelope",
]  # fmt: skip


def job_of(seed: int) -> Job:
    random = np.random.default_rng(seed)
    source, optic, pattern, demand = (
        _in_turn(entries, seed) for entries in (SOURCES, OPTICS, PATTERNS, DEMANDS)
    )
    job = Job({}, [source.__name__.replace("_", " "), optic, pattern, demand])
    width = float(f"{source(job, random):.3g}")
    _add_pattern(job, random, pattern, width)
    job.tables["layout"] = {"target_distance": round(between(random, 4, 20) * width)}
    _add_optic(job, random, optic)
    _add_demand(job, random, demand, width)
    if seed % 2:
        job.kinds.append(one_of(random, *DEMANDS))
        _add_demand(job, random, job.kinds[-1], width)
    return job


def _in_turn(entries: Sequence[Any], seed: int) -> Any:
    lap, place = divmod(seed, len(entries))
    return entries[np.random.default_rng([lap, len(entries)]).permutation(len(entries))[place]]


def _add_pattern(job: Job, random: Random, pattern: str, width: float) -> None:
    radius = width / 2
    height = round(between(random, 0.35, 1) * width, 2)
    corners = radius * np.exp(1j * np.pi / 3 * np.arange(6))
    disc = {"outline": "disc", "radius": radius}
    rectangle = {"outline": "rectangle", "size": [width, height]}
    job.tables["target"] = {
        "disc": disc,
        "ellipse": {"outline": "ellipse", "semi_axes": [radius, height / 2]},
        "rectangle": rectangle,
        "rounded square": rectangle | {"size": [width, width], "corner_radius": width / 5},
        "hexagon": {"outline": "polygon", "vertices": np.c_[corners.real, corners.imag].tolist()},
        "ring": disc | {"profile": "ring", "inner_radius": between(random, 0.3, 0.55) * radius},
        "gaussian": disc | {"profile": "gaussian", "waist": between(random, 0.7, 1.2) * radius},
        "picture": rectangle | {"size": [width, width], "profile": "file", "path": "pattern.png"},
        "letter": rectangle | {"size": [width, width], "profile": "file", "path": "pattern.png"},
    }[pattern]
    if pattern in ("picture", "letter"):
        levels = random.choice([110, 180, 255], (3, 3))
        if pattern == "letter":
            levels = 255 * np.array(one_of(random, *LETTERS))
        blocks = job.truth["picture"] = levels.astype(np.uint8)
        job.files["pattern.png"] = Image.fromarray(blocks.repeat(30, 0).repeat(30, 1)).save


def _add_optic(job: Job, random: Random, optic: str) -> None:
    if "mirrors" in optic:
        job.tables["layout"]["polar_angle"] = one_of(random, 0, 90, 90, 180, 60)
        job.tables["layout"]["azimuth"] = one_of(random, 0, 0, 90)
        job.tables["mirrors"] = {
            "perfect mirrors": {},
            "coated mirrors": {"coating": 0.98},
            "aluminium mirrors": {"coating": "aluminium"},
            "mirrors of n and k": {"index": [between(random, 0.5, 2), between(random, 4, 8)]},
            "mirrors with a table": {"coating": "coating.csv"},
        }[optic]
        if optic == "mirrors with a table":
            rows = job.truth["coating"] = [[0, 0.95, 0.95], [45, 0.97, 0.92], [90, 0.99, 0.85]]
            lines = ["angle,Rs,Rp", *(",".join(map(str, row)) for row in rows)]
            job.files["coating.csv"] = lambda path: path.write_text("\n".join(lines))
        return
    colour = job.tables["source"].get("wavelength", 550)
    materials = ["PMMA", "polycarbonate"] if "plastic" in optic else ["fused silica", "N-BK7"]
    if colour > 1050:
        materials = ["ZnSe"] if colour > 2500 else ["fused silica", "N-BK7"]
    lens = {"material": one_of(random, *materials)}
    if "index" in optic:
        lens = {"index": between(random, 1.45, 1.8)}
    job.tables["lens"] = lens | ({"coating": 0.995} if "coated" in optic else {})


def _add_demand(job: Job, random: Random, demand: str, width: float) -> None:
    tables = job.tables
    source = tables["source"]
    optic = tables["lens" if "lens" in tables else "mirrors"]
    has_width = source["profile"] in ("diode", "fibre", "beam")
    if demand == "misplaced":
        tables["requirements"] = {"misplaced": 0.1}
    elif demand == "uniformity":
        tables["requirements"] = {"uniformity": 0.8}
    elif demand == "efficiency":
        tables["requirements"] = {"efficiency": 0.7 if has_width else 0.08}
    elif demand == "spread" and has_width:
        source["spread"] = 0.05
    elif demand in ("making", "spread"):
        tables["making"] = {"grade": one_of(random, "precision", "ultra")}
    elif demand == "tool":
        optic["smallest_radius"] = one_of(random, 0.2, 0.5, 1)
    elif demand == "finish":
        optic |= {"rms_slope": 0.05, "roughness": 4}
    elif demand == "envelope":
        tables["layout"]["envelope"] = round(between(random, 4, 9) * width)
    elif demand == "housing":
        source["housing_radius"] = round(0.3 * width, 1)
