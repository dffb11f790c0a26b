"""The system of one lens with two free faces, for a point or for a parallel beam."""

from collections.abc import Sequence

from femreflector.solver.transport_problem import Density
from femreflector.systems.interfaces import Refracting
from femreflector.systems.lens_equation import LensEquation
from femreflector.systems.lens_parameters import LensParameters
from femreflector.systems.mounts import RIGID, mount
from femreflector.systems.parts import Parts
from femreflector.systems.receivers import CollimatedBeam
from femreflector.systems.system import System

LENS_PARTS = Parts(
    bodies={"lens": (0, 1)},
    mounts=(
        mount("lens", (0, 1), RIGID, compensator="lens", shift="xyz", tilt="xy"),
        mount("face 2", (1,), {"decentre": "xy", "thickness": "z", "wedge": "xy"}),
    ),
    table="lens",
    title="Freeform lens",
    noun="face",
    stem="face",
    throughput_name="transmittance",
    loss_name="reflection",
    thick_part_name="flange",
    plane_before_end="which so lies inside the lens, or before it",
    blank_name="flange",
    primary_datum="the seat on the side of face 1",
    face_heading="Face {number}",
)


def lens_system(equation: LensEquation, densities: Sequence[Density]) -> System:
    """`densities` holds the flux density over the aperture, and then that over the pattern."""
    layout = equation.layout
    return System(
        equation=equation,
        parameters=LensParameters(equation, densities),
        parts=LENS_PARTS,
        interfaces=(
            Refracting(equation.chart, n=equation.n),
            Refracting(equation.beam_chart, outgoing=True, n=equation.n),
        ),
        receiver=CollimatedBeam(layout.frame, layout.target_distance),
        glass_index=equation.n,
    )
