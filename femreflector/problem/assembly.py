"""The one place that chooses the kind of system, from a problem's source, layout and lens."""

from femreflector.geometry.outlines import Outline
from femreflector.problem.lenses import Lens
from femreflector.problem.sources import Source
from femreflector.problem.targets import Target
from femreflector.systems.entries import usual_entry
from femreflector.systems.layout import Layout
from femreflector.systems.lens import lens_system
from femreflector.systems.lens_equation import LensEquation
from femreflector.systems.mirrors import mirror_system
from femreflector.systems.one_face_lens import OneFaceLens, one_face_lens_system
from femreflector.systems.one_mirror import OneMirror, one_mirror_system
from femreflector.systems.receivers import Screen
from femreflector.systems.system import System


def system_of(
    source: Source, target: Target, layout: Layout, lens: Lens | None, aperture: Outline
) -> System:
    if layout.collimate:
        return _with_two_faces(source, target, layout, lens, aperture)
    return _with_one_face(source, target, layout, lens, aperture)


def _with_two_faces(
    source: Source, target: Target, layout: Layout, lens: Lens | None, aperture: Outline
) -> System:
    mirror_equation = source.between_mirrors
    if lens is None:
        return mirror_system(mirror_equation(layout, aperture, target.outline))

    equation = LensEquation(
        layout,
        aperture,
        target.outline,
        source_chart=mirror_equation.chart,
        n=lens.index_at(source.mean_wavelength),
        distance=lens.distance,
        thickness=lens.thickness,
    )
    return lens_system(equation, densities=(source.density, target.density))


def _with_one_face(
    source: Source, target: Target, layout: Layout, lens: Lens | None, aperture: Outline
) -> System:
    chart = source.between_mirrors.chart
    receiver = Screen(layout.frame, layout.target_distance)
    if lens is None:
        return one_mirror_system(OneMirror(layout, aperture, target.outline, chart, receiver))

    equation = OneFaceLens(
        layout,
        aperture,
        target.outline,
        source_chart=chart,
        receiver=receiver,
        n=lens.index_at(source.mean_wavelength),
        entry_name=lens.entry or usual_entry(chart),
        distance=lens.distance,
        thickness=lens.thickness,
    )
    return one_face_lens_system(equation)
