"""The one choice between rays and waves."""

from femreflector.delivery.delivered import Delivered
from femreflector.delivery.light_model import LightModel
from femreflector.delivery.one_face_wave_model import OneFaceWaveModel
from femreflector.delivery.ray_model import RayModel
from femreflector.delivery.wave_model import WaveModel
from femreflector.design.design import Design
from femreflector.geometry.surface_mesh import FaceMeshes
from femreflector.problem.problem import Problem
from femreflector.raytrace.trace import Trace
from femreflector.waves.propagation import with_source_changes

RAY_MODEL = RayModel()
WAVE_MODEL = WaveModel()
ONE_FACE_WAVE_MODEL = OneFaceWaveModel()


def light_model(problem: Problem) -> LightModel:
    """The model for a problem's source."""
    return _wave_model(problem) if problem.source.is_coherent else RAY_MODEL


def _wave_model(problem: Problem) -> LightModel:
    return WAVE_MODEL if problem.layout.collimate else ONE_FACE_WAVE_MODEL


def trades_light(problem: Problem) -> bool:
    """Whether the aim is the most light on the target, at a required uniformity."""
    needs = problem.requirements
    asks_only_evenness = needs.uniformity is not None and needs.misplaced is None
    return asks_only_evenness and light_model(problem).trades_light_for_uniformity


def model_of_trace(design: Design, traced: Trace) -> LightModel:
    """The model for the design's source, with the emitter and the wavelength of a trace."""
    if traced.diffraction is None:
        return RAY_MODEL
    wavelength = traced.diffraction.wavelength
    return light_model(with_source_changes(design.problem, traced.emitter, wavelength=wavelength))


def model_of_light(light: Delivered) -> LightModel:
    """The model that has found this light."""
    return RAY_MODEL if light.wave is None else _wave_model(light.wave.problem)


def delivered(
    design: Design, *, mirrors: FaceMeshes | None = None, distance: float | None = None
) -> Delivered:
    """The light that the stated source puts on the target."""
    return light_model(design.problem).delivered(design, mirrors, distance)


def analysed(design: Design, traced: Trace) -> Delivered:
    """The light for the emitter, the plane and the wavelength of a trace."""
    return model_of_trace(design, traced).analysed(design, traced)
