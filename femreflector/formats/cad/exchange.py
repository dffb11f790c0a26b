"""STEP and IGES files, through OpenCASCADE. Shapes are in millimetres, and files in any unit."""

import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from OCP.IFSelect import IFSelect_RetDone
from OCP.IGESControl import IGESControl_Controller, IGESControl_Reader, IGESControl_Writer
from OCP.IGESData import IGESData_IGESWriter
from OCP.IGESSelect import IGESSelect_WorkLibrary
from OCP.Interface import Interface_Static
from OCP.Message import Message
from OCP.StepBasic import StepBasic_Product
from OCP.STEPControl import (
    STEPControl_AsIs,
    STEPControl_Controller,
    STEPControl_Reader,
    STEPControl_Writer,
)
from OCP.StepShape import StepShape_ManifoldSolidBrep, StepShape_ShellBasedSurfaceModel
from OCP.TCollection import TCollection_HAsciiString

from femreflector.formats.cad.brep import Shape

UNIT_NAMES = {"mm": "MM", "um": "UM", "cm": "CM", "m": "M", "in": "INCH"}

# The STEP entities that get a part's name.
_NAMED_ENTITIES = StepBasic_Product, StepShape_ManifoldSolidBrep, StepShape_ShellBasedSurfaceModel
# The entities of a STEP file stand between these. Each has one " = ", and they count from 1.
_DATA_START = b"DATA;"
_DATA_END = b"ENDSEC;"
# The IGES writer's mode that keeps a solid's topology, and not only its trimmed faces.
_IGES_BREP_MODE = 1


def write_step(name: str, shape: Shape, units: str, path: Path) -> None:
    """Write a STEP file that holds the shape as one part, under this name."""
    with _session({"write.step.unit": UNIT_NAMES[units]}):
        writer = STEPControl_Writer()
        writer.Transfer(shape, STEPControl_AsIs)
        model = writer.Model()
        part_name = TCollection_HAsciiString(name)
        for index in range(1, model.NbEntities() + 1):
            entity = model.Value(index)
            if isinstance(entity, StepBasic_Product):
                entity.SetId(part_name)
            if isinstance(entity, _NAMED_ENTITIES):
                entity.SetName(part_name)
        if writer.Write(str(path)) != IFSelect_RetDone:
            raise OSError(f"cannot write {path}")


def join_step(parts: Sequence[Path], path: Path) -> None:
    """Write one STEP file with the parts of several that `write_step` has written.

    Each part is complete in itself, so its entities only need numbers that follow the last part's.
    That takes a fraction of the time of translating the shapes again.
    """
    sections = []
    count = 0
    for part in parts:
        header, rest = part.read_bytes().split(_DATA_START)
        entities, footer = rest.split(_DATA_END)
        sections.append(_renumbered(entities, count) if count else entities)
        count += entities.count(b" = ")
    path.write_bytes(b"".join([header, _DATA_START, *sections, _DATA_END, footer]))


def _renumbered(entities: bytes, offset: int) -> bytes:
    return re.sub(rb"#(\d+)", lambda found: b"#%d" % (int(found[1]) + offset), entities)


def write_iges(name: str, shape: Shape, units: str, path: Path) -> None:
    with _session({}):
        writer = IGESControl_Writer(UNIT_NAMES[units], _IGES_BREP_MODE)
        writer.AddShape(shape)
        writer.ComputeModel()
        model = writer.Model()

        part_name = TCollection_HAsciiString(name)
        header = model.GlobalSection()
        header.SetSendName(part_name)
        header.SetFileName(TCollection_HAsciiString(path.name))
        header.SetAuthorName(TCollection_HAsciiString(""))
        model.SetGlobalSection(header)
        label = name.replace("reflector", "mirror")  # an IGES label holds eight characters
        model.Entity(1).SetLabel(TCollection_HAsciiString(label))

        # The model is printed here with 15 digits. Rounding to the usual nine would put ripples
        # on the thin rim of a mirror.
        text_writer = IGESData_IGESWriter(model)
        text_writer.FloatWriter().SetFormat("%.14E")
        text_writer.SendModel(IGESSelect_WorkLibrary.DefineProtocol_s())
        content = io.BytesIO()
        text_writer.Print(content)
    path.write_bytes(content.getvalue())


def read_back(path: Path) -> Shape:
    """Everything in a STEP or IGES file, as one shape."""
    with _session({}):
        reader = STEPControl_Reader() if path.suffix == ".step" else IGESControl_Reader()
        if reader.ReadFile(str(path)) != IFSelect_RetDone:
            raise OSError(f"cannot read {path}")
        reader.TransferRoots()
        return reader.OneShape()


@contextmanager
def _session(settings: dict[str, str]) -> Iterator[None]:
    """Run a block with these settings of OpenCASCADE, in millimetres, and with no messages.

    The settings and the message printers are global to the process, so they are restored after.
    """
    STEPControl_Controller.Init_s()
    IGESControl_Controller.Init_s()
    settings = {"xstep.cascade.unit": "MM", **settings}
    before = {key: Interface_Static.CVal_s(key) for key in settings}
    messenger = Message.DefaultMessenger_s()
    printers = list(messenger.Printers())
    try:
        for printer in printers:
            messenger.RemovePrinter(printer)
        for key, value in settings.items():
            Interface_Static.SetCVal_s(key, value)
        yield
    finally:
        for key, value in before.items():
            Interface_Static.SetCVal_s(key, value)
        for printer in printers:
            messenger.AddPrinter(printer)
