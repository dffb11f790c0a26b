"""layout.working_distance, for chosen layouts and for given ones."""

import re

import pytest

import femreflector as fr
from femreflector.layouts.working_distance import working_distance_findings
from femreflector.pipeline import design_for


def lens(**layout):
    source = fr.Lambertian(half_angle=25)
    parts = {"lens": fr.Lens(index=1.5, coating=1), "solver": fr.SolverSettings(tolerance=0.03)}
    return fr.Problem(source, fr.Target(fr.Disc(8)), fr.Layout(**layout), **parts)


def free_distance(design):
    return design.problem.layout.target_distance - design.mirrors[1].points[:, 2].max()


def test_a_chosen_lens_keeps_the_working_distance_and_a_given_one_is_unfit_without_it():
    usual = design_for(lens(target_distance=60))
    wanted = free_distance(usual) + 1.5
    assert free_distance(design_for(lens(target_distance=60, working_distance=wanted))) >= wanted

    given = usual.stated_as(usual.problem.with_keys({"layout.working_distance": wanted}))
    [finding] = working_distance_findings(given)
    assert finding.fatal and "layout.working_distance" in finding.text


def test_a_working_distance_that_no_lens_keeps_is_refused_with_a_distance_that_works():
    with pytest.raises(fr.InputError, match="working_distance = 58") as refusal:
        design_for(lens(target_distance=60, working_distance=58))
    advised = float(re.search(r"target_distance = ([\d.]+)", str(refusal.value))[1])
    assert free_distance(design_for(lens(target_distance=advised, working_distance=58))) >= 58
