"""Exporting the estimator: as a folder of C, or as an FMI co-simulation unit."""

from pathlib import Path

from estimator.codegen.vectors import Setup
from estimator.errors import InputError
from estimator.files import check_outputs, replacing
from estimator.pack import Pack
from hil.api.listener import listener
from hil.api.options import DT_S, CellLike, PathLike, as_cell, as_path, call, number, switch
from hil.export.contents import whole_export
from hil.export.fmu import fmu_files, zipped
from hil.export.folder import write_folder


@call
def export_c(
    cell: CellLike,
    out: PathLike,
    *,
    pack: Pack | str = "1s1p",
    dt: float = 0.1,
    name: str | None = None,
    force: bool = False,
) -> list[Path]:
    """Write the estimator as a C99 library, as `cellgauge export-c` does, and return the files.

    Args:
        cell: A `Cell`, a bundled cell's name, or a cell file.
        out: The folder to write; it is made if needed.
        pack: Cells in series and parallel, as in "96s2p".
        dt: Seconds between calls of `cellgauge_step`.
        name: Call the cell `cellgauge_NAME_cell`, so that several link into one image.
        force: Replace files that were edited in the folder.
    """
    folder = as_path("--out", out)
    setup = describe_export(cell, pack, dt)
    return [folder / path for path in write_c(setup, folder, name, switch("--force", force))]


def describe_export(cell: CellLike, pack: Pack | str, dt_s: float) -> Setup:
    """The cell, pack and step that the options name."""
    return Setup(as_cell(cell)[0], Pack.parse(pack), number("--dt", dt_s, DT_S))


def write_c(setup: Setup, out: Path, name: str | None, force: bool) -> list[str]:
    """Write the folder, and return the files' paths within it."""
    files = whole_export(setup, name, out)
    write_folder(out, files, force)
    return sorted(files)


def write_fmu(setup: Setup, out: Path) -> list[str]:
    """Write the unit, and return the files' paths within it."""
    if out.suffix.lower() != ".fmu":
        raise InputError(f"{out}: tools open a unit only by a name that ends in .fmu. Choose such a name.")
    check_outputs([out], [])
    files = fmu_files(setup, out.stem, listener().warn)
    with replacing(out) as scratch:
        scratch.write_bytes(zipped(files))
    return sorted(files)
