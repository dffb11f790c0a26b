"""Doubts about a source's colours: a wavelength in the wrong unit, and a lens that absorbs them.

They are raised when a problem is solved and not when it is made, so that a stored design opens.
"""

from femreflector import checks
from femreflector.errors import InputError
from femreflector.findings import Finding, Findings, Kind
from femreflector.problem.problem import Problem
from femreflector.problem.sources import Source


def check_colours(problem: Problem) -> None:
    """Refuse light that the lens cannot pass."""
    check_unit_of_colours(problem, problem.source)
    problem.absorption.check()


def check_unit_of_colours(problem: Problem, source: Source) -> None:
    """Refuse a source whose wavelength, for this problem's faces, can only be in micrometres."""
    for key, wavelength in _stated_wavelengths(source).items():
        check_unit(problem, key, wavelength)


def check_unit(problem: Problem, key: str, wavelength: float) -> None:
    """No lens works in the extreme ultraviolet, though mirrors do."""
    question = checks.micrometre_question(wavelength)
    if question and problem.lens is not None:
        raise InputError(f"{key} is {wavelength:g} nm, which no lens lets through{question}")


def colour_findings(problem: Problem) -> Findings:
    """Warnings of a wavelength that is likely in micrometres, and of strong absorption."""
    findings = problem.absorption.findings
    for key, wavelength in _stated_wavelengths(problem.source).items():
        question = checks.micrometre_question(wavelength)
        if question:
            text = f"{key} was taken as {wavelength:g} nm, in the extreme ultraviolet{question}"
            findings += (Finding(Kind.INPUT, text),)
    return findings


def _stated_wavelengths(source: Source) -> dict[str, float]:
    """The wavelength, and the long end of the spectrum, by their keys."""
    stated = {}
    if source.wavelength:
        stated["source.wavelength"] = source.wavelength
    if source.spectrum:
        stated["source.spectrum"] = max(source.band)
    return stated
