"""Solve seeded random problems with default settings, and trace each one.

Problem k depends on k alone. Each result is a line of the --results file, and a run that finds
lines there carries on after them.
"""

import argparse
import json
import statistics
import sys
import time
from pathlib import Path

import numpy as np
from matplotlib import cbook
from PIL import Image, ImageDraw, ImageFont

import femreflector as fr
from femreflector.pipeline import design_for

SEED = 2024
SOURCES = ("LED", "fibre", "diode, round", "diode, elliptical")
TARGETS = ("line", "star", "ring", "letters", "spots", "photograph")
MISPLACED, SLOWEST = 0.003, 6  # the aims: a share of the flux, and a multiple of the median time
RAYS = 3_000_000  # their noise is at most about a third of that share
PIXELS = 256


def draw_source(kind: str, random: np.random.Generator) -> fr.Source:
    if kind == "LED":
        return fr.Lambertian(half_angle=random.uniform(20, 45))
    divergence = random.uniform((25, 8), (42, 18))
    if kind == "fibre":
        divergence[:] = random.uniform(10, 26)
    half_angle = divergence / 2 * random.uniform(1.2, 1.7)
    if kind == "diode, round":
        half_angle[1] = half_angle[0]
    return fr.LaserDiode(divergence=tuple(divergence), half_angle=tuple(half_angle))


def draw_target(kind: str, random: np.random.Generator, center: tuple[float, float]) -> fr.Target:
    """About 12 mm wide."""
    if kind == "line":
        size = random.permutation([14, 14 / random.uniform(4, 16)])
        return fr.Target(fr.Rectangle(tuple(size), center))
    if kind == "star":
        k = np.arange(2 * random.integers(4, 8))
        radii = 6 * np.where(k % 2, random.uniform(0.4, 0.7), 1)
        corners = radii * np.exp(2j * np.pi * (k + random.random()) / len(k))
        return fr.Target(fr.Polygon(np.c_[corners.real, corners.imag], center))
    if kind == "ring":
        width, floor = random.choice([0, 0.1]), random.choice([0, 0.1])
        return fr.Target(fr.Disc(6, center), fr.Ring(random.uniform(2, 4.8), width, floor))
    return fr.Target(fr.Rectangle(12, center), fr.Pixels(np.asarray(draw_picture(kind, random))))


def draw_picture(kind: str, random: np.random.Generator) -> Image.Image:
    if kind == "photograph":
        photograph = Image.open(cbook.get_sample_data("grace_hopper.jpg")).convert("L")
        side = random.integers(300, 500)
        left, top = random.integers(0, 512 - side, 2)
        return photograph.crop((left, top, left + side, top + side)).resize((PIXELS, PIXELS))
    picture = Image.new("L", (PIXELS, PIXELS))
    pen = ImageDraw.Draw(picture)
    if kind == "letters":
        text = "".join(random.choice(list("ABEFGKNRSX2458"), random.integers(1, 3)))
        font = ImageFont.load_default(260 if len(text) == 1 else 170)
        pen.text((PIXELS / 2, PIXELS / 2), text, 255, font, "mm", stroke_width=6)
        return picture
    count = random.integers(2, 4)
    pitch = PIXELS / count
    for cell in random.permutation(count**2)[: random.integers(3, count**2 + 1)]:
        x, y = pitch * (np.array(divmod(cell, count)) + random.uniform(0.42, 0.58, 2))
        radius = pitch * random.uniform(0.25, 0.4)
        pen.ellipse((x - radius, y - radius, x + radius, y + radius), 255)
    return picture


def draw(number: int) -> tuple[str, fr.Problem]:
    """Every 24 problems in a row hold each pair of a source and a target once."""
    random = np.random.default_rng([SEED, number])
    source, target = SOURCES[(number + number // 12) % 4], TARGETS[number % 6]
    path = random.uniform(70, 160)
    layout = fr.Layout(
        polar_angle=random.uniform(75, 105),
        azimuth=random.uniform(0, 360),
        target_distance=path,
        reduced_path_length=path,
        first_mirror_distance=path * random.uniform(0.2, 0.3),
        branch=str(random.choice(["convex", "concave"])),
    )
    center = tuple(random.uniform((-12, -4), (0, 4)))
    problem = fr.Problem(draw_source(source, random), draw_target(target, random, center), layout)
    return f"{source} to {target}", problem


def measure(number: int) -> dict:
    """`seconds` is processor time, for the solve and the mirrors' meshes."""
    name, problem = draw(number)
    began = time.process_time()
    design = design_for(problem)
    triangles = len(design.mirrors[0].triangles)
    seconds, traced = time.process_time() - began, fr.trace(design, rays=RAYS)
    return {
        "number": number,
        "name": name,
        "clear": not fr.obstruction(design).failures,
        "side": design.side,
        "nodes": design.nodes,
        "triangles": triangles,
        "seconds": round(seconds, 2),
        "estimated": round(design.estimated_misplaced, 6),
        "misplaced": round(traced.misplaced, 6),
        "stray": round(traced.stray, 6),
        "messages": design.failures + design.warnings,
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=200)
    parser.add_argument("--results", type=Path, default=Path("census.jsonl"))
    arguments = parser.parse_args()
    with arguments.results.open("a+", encoding="utf-8") as file:
        file.seek(0)
        rows = [json.loads(line) for line in file][: arguments.count]
        for number in range(len(rows), arguments.count):
            rows.append(measure(number))
            for stream in file, sys.stdout:
                print(json.dumps(rows[-1]), file=stream, flush=True)
    clear = [row for row in rows if row["clear"]]
    missed = [row["number"] for row in clear if not row["misplaced"] <= MISPLACED]
    seconds = [row["seconds"] for row in clear]
    median = statistics.median(seconds)
    print(f"{len(clear)} of {len(rows)} problems are clear. Past {MISPLACED:.1%}: {missed}.")
    print(f"The most misplaced is {max(row['misplaced'] for row in clear):.2%}.")
    print(
        f"The median takes {median:.1f} s, and the slowest {max(seconds) / median:.1f} times that."
    )
    return int(bool(missed) or max(seconds) > SLOWEST * median)


if __name__ == "__main__":
    sys.exit(main())
