"""The C means what the Python means, and reads like it."""

import ast
import itertools
import math
import re
import runpy

from estimator import schema
from estimator.codegen import layout
from estimator.codegen.program import read_program
from estimator.codegen.translate import translate
from hil.export import contents
from tests.export.tools import build, run

# The subset's corners, most of which the core does not use today.
TOY = '''\
"""A toy."""

import math

from estimator.schema import Record, Vector, field

SIZE = 3
HALF = 1 / 2
TWICE = 2 * SIZE + 1


class Side(Record):
    level: float = field("V", "A level")


class Box(Record):
    values: Vector = field("V", "Some values", SIZE)
    left: Side = field("", "One")
    right: Side = field("", "Another")


def early(box: Box, x: float, n: int) -> float:
    return late(x, n)


def late(x: float, n: int) -> float:
    return x - (n - x) - -x / (2.0 * x * x + 1) + -(-x) - (x + 1.0) ** 2 + -(x**2) + TWICE * HALF


def integers(box: Box, x: float, n: int) -> float:
    bits = (n & 6 | 1) ^ ~n
    return n // 2 + 10 * (n % 3) + 100 * (7 // -2) + n / 4 + abs(n) + min(n, 1) * max(n, 0, 2) + bits + int(x)


def logic(box: Box, x: float, n: int) -> float:
    inside = -1.0 < x <= 2.5
    odd = n & 1 == 1
    if (inside or odd) and not n > 3:
        result = 1.0
    # A comment before a branch
    elif inside == odd:  # And one beside it
        doubled = 2.0 * x
        result = doubled if n < 0 else n if odd else 3
    else:
        return 4
    return result


def missing(box: Box, x: float, n: int) -> float:
    gone = math.nan if n < 0 else x
    kept = min(x, gone) + max(x, gone)
    return kept + (1.0 if math.isnan(min(gone, x)) else 0.0) + (2.0 if math.isfinite(gone) else 0.0)


def aliases(box: Box, x: float, n: int) -> float:
    side = box.left if n > 0 else box.right
    side.level = x
    values = box.values
    for i in range(1, SIZE):
        if i == n:
            continue
        for _ in range(i):
            for _ in range(2):
                values[i] += math.tanh(x) * math.pi
    return box.left.level - 2.0 * box.right.level + box.values[1] + box.values[2]
'''
FUNCTIONS = ("early", "integers", "logic", "missing", "aliases")
ARGUMENTS = list(itertools.product((-2.7, 0.0, 2.5), (-5, -2, 0, 1, 2, 7)))


def test_the_corners_of_the_subset_compute_what_python_does(setup, tmp_path, monkeypatch):

    (tmp_path / "toy.py").write_text(TOY)
    monkeypatch.setattr(contents, "_translation", lambda: translate(tmp_path, FUNCTIONS))
    files = contents.source_files(setup)
    for name in (name for name in files if name.endswith(".h")):
        (tmp_path / name.split("/")[1]).write_text(files[name])
    calls = [(name, x, n) for name in FUNCTIONS for x, n in ARGUMENTS]
    body = "".join(f'box = blank; printf("%.17g\\n", {name}(&box, {x}, {n}));\n' for name, x, n in calls)
    (tmp_path / "toy.c").write_text(
        f'#include <stdio.h>\n#include "cellgauge_math.h"\n{translate(tmp_path, FUNCTIONS).code}\n'
        f"int main(void) {{ static Box blank, box;\n{body}return 0; }}\n"
    )
    found = run(tmp_path, build(tmp_path, tmp_path / "toy", "-DCELLGAUGE_DOUBLE", "toy.c")).split()

    toy = runpy.run_path(str(tmp_path / "toy.py"))
    for (name, x, n), text in zip(calls, found, strict=True):
        expected = toy[name](schema.view(toy["Box"], schema.zeros(toy["Box"])), x, n)
        assert math.isclose(float(text), expected, rel_tol=1e-14), (name, x, n)


def test_only_what_is_written_through_loses_its_const(tmp_path):
    (tmp_path / "toy.py").write_text(TOY)
    code = translate(tmp_path, FUNCTIONS).code
    assert "real aliases(Box *box, real x, int32_t n)" in code
    assert "real logic(const Box *box, real x, int32_t n)" in code
    assert "const bool odd = (n & 1) == 1;" in code
    assert "/* A comment before a branch */" in code
    assert "} else if (inside == odd) { /* And one beside it */" in code


def test_the_c_keeps_the_names_docstrings_and_comments_of_the_core():
    program, code = read_program(), translate().code
    prose = " ".join(re.sub(r"(?m)^ *\*( |$)", " ", code).split())
    names = set(re.findall(r"(?m)^(?:static|FORMULA) \w+ (\w+)\(", code))
    assert {"start", "step", "rest"} < names <= program.functions.keys()
    for name in names:
        node, module = program.functions[name], program.homes[name]
        comments = [text for line, text in module.comments.items() if node.lineno < line <= node.end_lineno]
        for text in [ast.get_docstring(node) or "", *comments]:
            assert layout.inert(text) in prose, name


def test_lines_are_short_plain_ascii(exported):
    ours = [path for path in exported.rglob("*.[ch]") if path.stem != "cellgauge_can"]
    assert len(ours) > 15
    lines = [line for path in ours for line in path.read_text(encoding="ascii").splitlines()]
    assert [line for line in lines if len(line) > layout.WIDTH or line != line.rstrip()] == []
