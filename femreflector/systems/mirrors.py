"""The system of two free mirrors, for a point or for a parallel beam."""

from femreflector.systems.interfaces import Interface
from femreflector.systems.mirror_equation import TwoMirrors
from femreflector.systems.mirror_parameters import MirrorParameters
from femreflector.systems.mounts import RIGID, mount
from femreflector.systems.parts import Parts
from femreflector.systems.receivers import CollimatedBeam
from femreflector.systems.system import System

MIRROR_PARTS = Parts(
    bodies={"reflector1": (0,), "reflector2": (1,)},
    mounts=(
        mount("mirror 1", (0,), RIGID),
        mount("mirror 2", (1,), RIGID, compensator="mirror2", tilt="xy"),
    ),
    thin_rims=(1,),
    table="mirrors",
    title="Two-mirror collimator",
    noun="mirror",
    stem="reflector",
    throughput_name="reflectance",
    loss_name="absorption",
    thick_part_name="solid",
    plane_before_end="so the figures are those of a virtual pattern that no screen can show",
    blank_name="blank",
    primary_datum="the back",
    face_heading="Optical face",
    without_holes="none, as the blank is too small; clamp or bond it",
)


def mirror_system(equation: TwoMirrors) -> System:
    layout = equation.layout
    return System(
        equation=equation,
        parameters=MirrorParameters(equation),
        parts=MIRROR_PARTS,
        interfaces=(
            Interface(equation.chart),
            Interface(equation.beam_chart, outgoing=True),
        ),
        receiver=CollimatedBeam(layout.frame, layout.target_distance, may_be_virtual=True),
    )
