"""Measures of the source's spread and of the built system, in the form of measures.py."""

import tempfile
import time
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from io import StringIO
from typing import Any

import numpy as np
from meters import Rows, in_new_process

import femreflector as fr
from femreflector.geometry.bins import BINS, misplaced_share
from femreflector.raytrace.figures import in_bins
from femreflector.tolerancing.monte_carlo import MonteCarlo


def _design(name: str) -> tuple[float, float]:
    """The processor's seconds for the whole command, and for the two lines within it."""
    from femreflector.cli.entry import main
    from femreflector.report import light_analyses

    add, spent = light_analyses.add_robustness, []

    def timed(*arguments: Any) -> None:
        began = time.process_time()
        add(*arguments)
        spent.append(time.process_time() - began)

    light_analyses.add_robustness = timed
    with (
        tempfile.TemporaryDirectory() as out,
        redirect_stdout(StringIO()),
        redirect_stderr(StringIO()),
    ):
        main(["design", "--example", name, "--out", out])
    return time.process_time(), sum(spent)


def standing_lines(scale: float) -> Rows:
    for name in ("led_square", "diode_disc", "fibre_ring", "co2_square")[: 4 if scale == 1 else 1]:
        whole, own = in_new_process(_design, name)
        cells = (
            f"{whole - own:.1f} s without them",
            f"{own:.1f} s",
            f"{own / (whole - own):.0%} more",
        )
        yield f"`spread` and `as_built` of {name}", *cells


def against_waves(scale: float) -> Rows:
    """The flux that a precision shop's shifts and tilts of the mirrors move, by each model."""
    design = fr.solve(fr.example("co2_square"))
    shop = MonteCarlo(
        design, light := fr.delivered(design), fr.Making(form=0, slope=0, compensate=[])
    )
    ranges = shop.ranges(shop.making) * [motion.part != "source" for motion in shop.system.motions]
    errors = ranges * np.random.default_rng(0).uniform(-1, 1, (round(10 * scale), len(ranges)))
    moved, rig = [], replace(shop.system, rays=100_000)
    for each in errors:
        meshes = zip(design.mirrors, rig.built(each).poses.faces, strict=True)
        pair = [fr.Mirror(p.move(m.points), p.turn(m.normals), m.triangles) for m, p in meshes]
        cells = fr.delivered(design, mirrors=pair).cells
        moved.append(misplaced_share(in_bins(cells - light.cells, BINS)))
    models = {
        "`as_built`": shop.linear_model.figures(errors).moved,
        "`tolerance`": np.array([rig.added(each)[0] for each in errors]),
    }
    for name, found in models.items():
        ratios = found / moved
        spans = (f"{np.min(each):.1%} to {np.max(each):.1%}" for each in (moved, found))
        yield f"{name} against waves", *spans, f"{ratios.min():.2f} to {ratios.max():.2f} times"
