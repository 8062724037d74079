"""The exported C as an FMI 2.0 co-simulation unit: its sources, and a binary for this computer."""

import hashlib
import importlib.util
import io
import os
import re
import shlex
import shutil
import struct
import subprocess
import sys
import tempfile
import uuid
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path

from estimator import schema
from estimator.codegen.vectors import PROBES, Setup
from estimator.core.ports import Output, Sample
from estimator.schema import Field
from hil.export.contents import render, source_files, template_context

_TEMPLATES = Path(__file__).parent / "fmu_templates"
_PLATFORMS = {"linux": ("linux", ".so"), "darwin": ("darwin", ".dylib"), "win32": ("win", ".dll")}
_UNUSED = ("src/cellgauge_saved.c", "src/cellgauge_calibration.c")
_INPUTS = (
    *schema.fields(Sample),
    Field("degC", "The pack's coldest thermometer", name=PROBES[0]),
    Field("degC", "The pack's hottest thermometer", name=PROBES[1]),
)
_SETTINGS = (
    Field("1", "A guess of the SOC, which the first voltage may overrule; NaN for none", name="soc0"),
    Field("1", "A known state of health; NaN for none", name="soh0"),
)


class _NoBinary(Exception):
    """Its one argument is the cause."""


def fmu_files(setup: Setup, stem: str, warn: Callable[[str], None]) -> dict[str, bytes]:
    """The unit's files, by path. `stem` is its file's name, which tools expect its model to have."""
    identifier = re.sub(r"\W|^(?=\d)", "_", stem, flags=re.ASCII)
    texts = {
        f"sources/{Path(path).name}": text
        for path, text in source_files(setup).items()
        if path.startswith(("src/", "include/")) and path not in _UNUSED
    }
    outputs = schema.fields(Output)
    context = template_context(setup) | {
        "identifier": identifier,
        "guid": f"{{{uuid.UUID(hashlib.sha256(''.join(texts.values()).encode()).hexdigest()[:32])}}}",
        "outputs": outputs,
        "inputs": _INPUTS,
        "settings": _SETTINGS,
        "references": {each.name: index for index, each in enumerate((*outputs, *_INPUTS, *_SETTINGS))},
    }
    files = {path: text.encode() for path, text in (texts | render(_TEMPLATES, context)).items()}
    try:
        return files | _binary(files, identifier)
    except _NoBinary as error:
        warn(f"the unit has sources but no binary, so the importing tool must compile it: {error}")
        return files


def zipped(files: Mapping[str, bytes]) -> bytes:
    """The archive, undated, so that the same export gives the same bytes."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for path, content in sorted(files.items()):
            entry = zipfile.ZipInfo(path)
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def _binary(files: Mapping[str, bytes], identifier: str) -> dict[str, bytes]:
    package = importlib.util.find_spec("fmpy")
    if package is None or package.origin is None:
        raise _NoBinary("the standard's headers come from FMPy. In a clone, run: pip install '.[fmu]'")
    if sys.platform not in _PLATFORMS:
        raise _NoBinary(f"FMI 2.0 has no name for the platform '{sys.platform}'.")
    system, suffix = _PLATFORMS[sys.platform]
    flags = ["-std=c99", "-O2", "-shared", "-fPIC", "-fvisibility=hidden", "-fno-math-errno"]
    headers = Path(package.origin).with_name("c-code")
    with tempfile.TemporaryDirectory() as scratch:
        for path, content in files.items():
            Path(scratch, Path(path).name).write_bytes(content)
        command = [*_compiler(), *flags, f"-I{headers}", "fmu.c", "-lm", "-o", f"unit{suffix}"]
        done = subprocess.run(command, cwd=scratch, capture_output=True, text=True, errors="replace")
        if done.returncode:
            raise _NoBinary(f"{command[0]} failed: {done.stderr.strip()[-500:]}")
        binary = Path(scratch, f"unit{suffix}").read_bytes()
    return {f"binaries/{system}{8 * struct.calcsize('P')}/{identifier}{suffix}": binary}


def _compiler() -> list[str]:
    chosen = shlex.split(os.environ.get("CC", ""), posix=os.name == "posix")
    for command in [chosen] if chosen else [["cc"], ["gcc"], ["clang"]]:
        if shutil.which(command[0]):
            return command
    raise _NoBinary("no C compiler was found. Install gcc or clang, or name one in CC.")
