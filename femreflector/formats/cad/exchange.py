"""STEP and IGES files, through OpenCASCADE. Shapes are in millimetres, and files in any unit."""

import io
from collections.abc import Iterator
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


def write_step(shapes: dict[str, Shape], units: str, path: Path) -> None:
    """Each shape is a part of its own, under its name."""
    with _session({"write.step.unit": UNIT_NAMES[units]}):
        writer = STEPControl_Writer()
        for name, shape in shapes.items():
            model = writer.Model()
            text = TCollection_HAsciiString(name)
            known = model.NbEntities()
            writer.Transfer(shape, STEPControl_AsIs)
            for index in range(known + 1, model.NbEntities() + 1):
                entity = model.Value(index)
                if isinstance(entity, StepBasic_Product):
                    entity.SetId(text)
                if isinstance(entity, _NAMED):
                    entity.SetName(text)
        if writer.Write(str(path)) != IFSelect_RetDone:
            raise OSError(f"cannot write {path}")


def write_iges(name: str, shape: Shape, units: str, path: Path) -> None:
    with _session({}):
        writer = IGESControl_Writer(UNIT_NAMES[units], 1)
        writer.AddShape(shape)
        writer.ComputeModel()
        model = writer.Model()
        text = TCollection_HAsciiString(name)
        header = model.GlobalSection()
        header.SetSendName(text)
        header.SetFileName(TCollection_HAsciiString(path.name))
        header.SetAuthorName(TCollection_HAsciiString(""))
        model.SetGlobalSection(header)
        model.Entity(1).SetLabel(TCollection_HAsciiString(name.replace("reflector", "mirror")))
        # The usual nine digits would ripple the thin rim of a mirror.
        lines = IGESData_IGESWriter(model)
        lines.FloatWriter().SetFormat("%.14E")
        lines.SendModel(IGESSelect_WorkLibrary.DefineProtocol_s())
        lines.Print(content := io.BytesIO())
    path.write_bytes(content.getvalue())


def read_back(path: Path) -> Shape:
    """All that a STEP or IGES file holds."""
    with _session({}):
        reader = STEPControl_Reader() if path.suffix == ".step" else IGESControl_Reader()
        if reader.ReadFile(str(path)) != IFSelect_RetDone:
            raise OSError(f"cannot read {path}")
        reader.TransferRoots()
        return reader.OneShape()


_NAMED = StepBasic_Product, StepShape_ManifoldSolidBrep, StepShape_ShellBasedSurfaceModel


@contextmanager
def _session(settings: dict[str, str]) -> Iterator[None]:
    """OpenCASCADE's settings and printers are the whole process's, so they are put back."""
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
