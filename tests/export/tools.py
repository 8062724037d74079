"""Running compilers and what they build."""

import io
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from benchmarks.c_library import CEstimator

HERE = Path(__file__).parent
STRICT = ("-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Wdouble-promotion", "-Werror")
SANITIZED = ("-O1", "-g", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all")
PRECISIONS = {"float": (), "double": ("-DCELLGAUGE_DOUBLE",)}
LIBRARY = tuple(f"src/cellgauge{part}.c" for part in ("", "_cell", "_saved", "_calibration"))


def needs(*programs):
    """Skip unless these are installed."""
    for program in programs:
        if shutil.which(program) is None:
            pytest.skip(f"needs {program}; .ci/run lists the packages to install")


def c_estimator(cell, **options):
    """The exported C behind the interface of an `Estimator`; `precision` is "float" or "double"."""
    needs("gcc")
    return CEstimator(cell, **options)


def attempt(folder, *command, given=b""):
    """Run a command, which may fail."""
    if "/" not in str(command[0]):
        needs(command[0])
    done = subprocess.run(list(map(str, command)), cwd=folder, input=given, capture_output=True, timeout=500)
    done.out, done.err = (stream.decode(errors="replace") for stream in (done.stdout, done.stderr))
    return done


def run(folder, *command, given=b""):
    """Run a command that must succeed, and return what it printed."""
    done = attempt(folder, *command, given=given)
    assert done.returncode == 0, done.out[-2000:] + done.err[-4000:]
    return done.out


def build(folder, program, *arguments, compiler="gcc"):
    """Compile and link against an exported folder, strictly."""
    includes = [f"-I{name}" for name in ("include", "src", "can", "firmware")]
    run(folder, compiler, *STRICT, *includes, *arguments, "-lm", "-o", program)
    return program


def read_csv(text):
    """Columns by name."""
    table = np.genfromtxt(io.StringIO(text), delimiter=",", names=True, deletechars="", ndmin=1)
    return {name: table[name] for name in table.dtype.names}
