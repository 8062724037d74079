"""The exported library, built as users and reviewers would build it."""

import re

import pytest

from estimator import Flag
from estimator.codegen.vectors import CASES
from tests.export.tools import HERE, LIBRARY, PRECISIONS, STRICT, attempt, build, read_csv, run


def test_make_test_passes_every_vector_in_both_precisions(copied):
    lines = run(copied, "make", "-s", "test", "CFLAGS=-O1").splitlines()
    assert [line.split()[0] for line in lines] == ["ok"] * 2 * len(CASES)


@pytest.mark.parametrize("precision", PRECISIONS)
def test_the_vectors_catch_a_wrong_port(copied, precision):
    path = copied / "src/cellgauge.c"
    path.write_text(path.read_text().replace("REAL(3600.0)", "REAL(3000.0)"))
    done = attempt(copied, "make", "-s", f"test-{precision}", "CFLAGS=-O0")
    assert done.returncode != 0
    assert re.search(r"FAILED vectors/\w+.csv, line \d+: \w+ is", done.out)


def test_the_vectors_meet_the_faults_that_they_are_named_for(exported):
    def flags(name):
        found = Flag(0)
        for value in set(read_csv((exported / f"vectors/{name}.csv").read_text())["flags"]):
            found |= Flag(int(value))
        return found

    assert Flag.STALE_CURRENT | Flag.STALE_VOLTAGE | Flag.STALE_TEMPERATURE in flags("gaps")
    assert Flag.IMPLAUSIBLE_CURRENT | Flag.IMPLAUSIBLE_VOLTAGE | Flag.STUCK_VOLTAGE in flags("bad_input")
    assert Flag.MODEL_MISMATCH in flags("jump")


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_every_file_is_clean_under_strict_warnings(copied, compiler, precision):
    flags = [*STRICT, "-Wshadow", "-Wvla", "-Wcast-qual", "-Wstrict-prototypes", *PRECISIONS[precision]]
    portable = [path for path in copied.rglob("*.c") if path.name != "board_mps2.c"]
    # gcc finds some faults only as it optimises.
    depth = ["-O2", "-c"] if (compiler, precision) == ("gcc", "float") else ["-fsyntax-only"]
    assert attempt(copied, compiler, *flags, *depth, "-Iinclude", "-Ican", *portable).err == ""


def test_cppcheck_finds_nothing(exported):
    checks = ["--std=c99", "--enable=warning,style,performance,portability", "--error-exitcode=1", "--quiet"]
    done = attempt(
        exported,
        "cppcheck",
        *checks,
        "-Iinclude",
        "-Ican",
        "-UCELLGAUGE_DOUBLE",
        "src",
        "can",
        "host",
        "firmware",
    )
    assert (done.returncode, done.err) == (0, "")


def test_misra_finds_only_the_listed_deviations(copied):
    done = attempt(copied, "make", "-s", "misra")
    assert (done.returncode, done.err) == (0, "")
    (copied / "src/extra.c").write_text(
        "int sum(int a, int b);\nint sum(int a, int b) { return a + b * 2; }\n"
    )
    assert "misra-c2012-12.1" in attempt(copied, "make", "-s", "misra", "MISRA_FILES=src/extra.c").err


@pytest.mark.parametrize("compiler", ["g++", "clang++"])
def test_the_library_compiles_as_cpp(exported, compiler):
    flags = ["-x", "c++", "-std=c++11", "-Wall", "-Wextra", "-Werror", "-fsyntax-only", "-Iinclude"]
    assert attempt(exported, compiler, *flags, *LIBRARY, "can/cellgauge_frames.c").err == ""


def test_the_library_has_no_heap_no_mutable_global_and_only_prefixed_names(copied):
    run(copied, "gcc", "-std=c99", "-O1", "-fno-pic", "-fno-stack-protector", "-Iinclude", "-c", *LIBRARY)
    rows = [line.split()[-2:] for line in run(copied, "nm", "-A", *copied.glob("*.o")).splitlines()]
    assert {kind for kind, _ in rows} <= set("TtRrU")
    assert all(name.startswith("cellgauge_") for kind, name in rows if kind in "TR")
    for name in (name for kind, name in rows if kind == "U" and ["T", name] not in rows):
        assert re.fullmatch(
            r"mem(set|cpy|move)|(exp|expm1|log|log1p|sqrt|a?sinh|tanh|atan|erf|hypot|pow)f", name
        )
    sources = "".join(path.read_text() for part in ("src", "include") for path in (copied / part).iterdir())
    assert set(re.findall(r"#include <(.*)>", sources)) == {"math.h", "stdbool.h", "stddef.h", "stdint.h"}


def test_cmake_builds_the_readme_example_as_cpp(copied):
    example = re.search(r"```c\n(.*?)```", (copied / "README.md").read_text(), re.DOTALL)[1]
    (copied.parent / "main.cpp").write_text(
        f'{example}\n#include <cstdio>\n#include "cellgauge_frames.h"\n'
        "int main() { static uint8_t saved[CELLGAUGE_SAVED_BYTES]; cellgauge_receiver receiver;\n"
        "cellgauge_receiver_init(&receiver); at_power_on(saved, sizeof saved, 0.0f);\n"
        "every_step(0.0f, 4 * 3.745f, 25.0f); at_power_off(saved); at_power_on(saved, sizeof saved, 60.0f);\n"
        'std::printf("%f", every_step(0.0f, NAN, NAN)); }\n'
    )
    (copied.parent / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.16)\nproject(bms C CXX)\nadd_subdirectory(copy)\n"
        "add_executable(bms main.cpp)\ntarget_link_libraries(bms PRIVATE cellgauge cellgauge_can)\n"
    )
    run(copied.parent, "cmake", "-B", "build")
    run(copied.parent, "cmake", "--build", "build")
    assert float(run(copied.parent, "build/bms")) == pytest.approx(0.5, abs=0.02)


def test_cmake_alone_runs_the_vectors(copied):
    run(copied, "cmake", "-B", "build", "-DCELLGAUGE_DOUBLE=ON")
    run(copied, "cmake", "--build", "build")
    assert run(copied / "build", "ctest").count(" Passed ") == len(CASES)


def test_builds_that_would_compute_wrongly_are_refused(copied):
    fast = attempt(copied, "gcc", "-Iinclude", "-ffast-math", "-fsyntax-only", *LIBRARY)
    assert "Build without -ffast-math" in fast.err
    run(copied, "make", "-s", "PRECISION=double", "CFLAGS=-O0")
    mixed = attempt(copied, "gcc", "-Iinclude", HERE / "saved.c", "build/libcellgauge.a", "-lm")
    assert mixed.returncode != 0 and "cellgauge_init" in mixed.err


def test_the_quick_exp_and_log_are_as_good_as_they_claim(exported, tmp_path):
    program = build(exported, tmp_path / "quick", "-O2", HERE / "quick.c")
    exp_error, expm1_error, log_error, exp_of_zero, log_of_one = map(float, run(exported, program).split())
    assert max(exp_error, log_error) < 3e-7 and expm1_error < 6e-7
    assert (exp_of_zero, log_of_one) == (1.0, 0.0)
