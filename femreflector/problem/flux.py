"""The flux that an aperture catches."""

from dataclasses import asdict, dataclass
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
        text = f"The aperture catches {self.share:.1%} of the source's flux"
        if self.flux is not None:
            text += f": {self.flux:.4g} {self.unit}"
        return text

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
    # A user's own subclass may shine in any way, so the total that it inherits does not hold.
    is_built_in = type(source).__module__.startswith("femreflector.")
    whole = source.whole if is_built_in else None
    if whole is None:
        return CaughtFlux(share=None, flux=None, unit=None)

    share = min(problem.caught_intensity / whole, 1.0)
    if source.flux is not None:
        return CaughtFlux(share, share * source.flux, source.flux_unit)

    profile = source.profile
    if not isinstance(profile, Photometry) or profile.unit is None:
        return CaughtFlux(share, flux=None, unit=None)
    if profile.unit == "mW":
        return CaughtFlux(share, share * whole / 1000, "W")
    return CaughtFlux(share, share * whole, profile.unit)


def flux_findings(problem: Problem) -> Findings:
    """A warning if a uniform source has a stated flux.

    Such a source fills the sphere, which is seldom what the flux was meant to describe.
    """
    source = problem.source
    is_uniform = type(source) is Source and source.profile is None
    if not is_uniform or source.flux is None:
        return ()
    noun = problem.system.parts.noun
    text = (
        "source.flux is spread over the whole sphere, as a uniform source's is, so "
        f"{noun} 1 catches only {caught_flux(problem).share:.1%} of it. If all of "
        'it leaves in a beam, use profile = "fibre", "diode" or "lambertian"'
    )
    return (Finding(Kind.INPUT, text),)
