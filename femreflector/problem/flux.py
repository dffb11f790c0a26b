"""The flux that an aperture catches."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from femreflector.findings import Finding, Findings, Kind
from femreflector.problem.photometry import Photometry
from femreflector.problem.problem import Problem
from femreflector.problem.sources import Source


@dataclass(frozen=True)
class CaughtFlux:
    """What the aperture catches: a share of the source's flux, and that in "lm" or "W"."""

    share: float | None
    flux: float | None
    unit: str | None

    def __str__(self) -> str:
        if self.share is None:
            return "The share of the source's flux that the aperture catches is not known"
        amount = "" if self.flux is None else f": {self.flux:.4g} {self.unit}"
        return f"The aperture catches {self.share:.1%} of the source's flux{amount}"

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def caught_flux(problem: Problem) -> CaughtFlux:
    """The part of the source's flux that the aperture catches. The floor counts as no light.

    Parameters
    ----------
    problem : Problem

    Returns
    -------
    CaughtFlux
        Its `share`, and its `flux` in `unit`. Each is None where it is not known, as for a
        profile that is a function.
    """
    source = problem.source
    profile = problem.source.profile
    # A subclass may shine in any way.
    whole = source.whole if type(source).__module__.startswith("femreflector.") else None
    if whole is None:
        return CaughtFlux(None, None, None)
    if "_caught" not in (known := vars(problem)):  # a run asks many times
        x, weights = (aperture := problem.aperture).quadrature(256)
        if aperture.hull is not aperture:
            weights = weights * aperture.contains(x)
        known["_caught"] = float(weights @ replace(source, floor=0).density(x))
    share = min(known["_caught"] / whole, 1.0)
    if source.flux is not None:
        return CaughtFlux(share, share * source.flux, source.flux_unit)
    if not isinstance(profile, Photometry) or profile.unit is None:
        return CaughtFlux(share, None, None)
    if profile.unit == "mW":
        return CaughtFlux(share, share * whole / 1000, "W")
    return CaughtFlux(share, share * whole, profile.unit)


def flux_findings(problem: Problem) -> Findings:
    """A uniform source fills the sphere, which is seldom what its stated flux means."""
    source = problem.source
    if type(source) is not Source or source.profile is not None or source.flux is None:
        return ()
    text = (
        f"source.flux is spread over the whole sphere, as a uniform source's is, so "
        f"{problem.system.noun} 1 catches only {caught_flux(problem).share:.1%} of it. If all of "
        'it leaves in a beam, use profile = "fibre", "diode" or "lambertian"'
    )
    return (Finding(Kind.INPUT, text),)
