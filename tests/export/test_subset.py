"""The core stays inside the subset that translates to C, and all else is refused with its file and line."""

import textwrap

import pytest

from estimator.codegen.program import SubsetError, read_program
from estimator.codegen.translate import translate

PRELUDE = """\
import math

from estimator.schema import Record, Table, Vector, field

SIZE = 4


class Inner(Record):
    level: float = field("V", "A level")


class Box(Record):
    count: int = field("", "A count")
    values: Vector = field("V", "Some values", SIZE)
    grid: Table = field("V", "A grid", SIZE, SIZE)
    left: Inner = field("", "One")
    right: Inner = field("", "Another")


def bump(box: Box) -> float:
    box.count += 1
    return 1.0


"""

# The line that must be named ends in "#!".
BODIES = {
    "while": "while x > 0.0: #!\n    x -= 1.0",
    "list": "y = [x, x] #!",
    "tuple": "y, z = x, x #!",
    "dict": "y = {} #!",
    "string": "y = 'text' #!",
    "none": "y = None #!",
    "comprehension": "x = sum(v for v in box.values) #!",
    "lambda": "y = lambda: x #!",
    "walrus": "x = (y := x) #!",
    "slice": "y = box.values[1:] #!",
    "index from the end": "x = box.values[-1] #!",
    "real index": "x = box.values[x] #!",
    "row of a table": "y = box.grid[0] #!",
    "whole-array arithmetic": "y = box.values * 2.0 #!",
    "allocation": "y = Box() #!",
    "method": "box.values.fill(0.0) #!",
    "unknown member": "x = box.missing #!",
    "unknown function": "print(x) #!",
    "unknown math": "x = math.gamma(x) #!",
    "wrong argument count": "bump(box, x) #!",
    "keyword argument": "bump(box=box) #!",
    "raise": "raise ValueError #!",
    "try": "try: #!\n    x = 1.0\nfinally:\n    x = 2.0",
    "assert": "assert x > 0.0 #!",
    "with": "with box: #!\n    x = 1.0",
    "global": "global SIZE #!",
    "local import": "import os #!",
    "nested function": "def inner() -> None: #!\n    return",
    "yield": "yield x #!",
    "power": "x = x**3 #!",
    "real floor division": "x = x // 2.0 #!",
    "identity": "y = box.left is box.right #!",
    "number as truth": "if x: #!\n    x = 1.0",
    "truth as number": "x = 1.0 + (x > 0.0) #!",
    "changed type": "y = 0\ny = 0.5 #!",
    "divided int": "box.count /= 2 #!",
    "record copy": "box.left = box.right #!",
    "changed constant": "SIZE = 5 #!",
    "too small for float32": "x = 1e-60 #!",
    "too large for int32": "box.count = 4_000_000_000 #!",
    "loop over an array": "for value in box.values: #!\n    x += value",
    "loop with a stride": "for i in range(0, SIZE, 2): #!\n    x += 1.0",
    "loop with else": "for i in range(SIZE): #!\n    x += 1.0\nelse:\n    x = 0.0",
    "loop whose end moves": "for i in range(box.count): #!\n    box.count += 1",
    "loop whose counter is set": "for i in range(SIZE): #!\n    i = 0",
    "counter after its loop": "for i in range(SIZE): #!\n    x += 1.0\nx = box.values[i]",
    "local set on one branch": "if x > 0.0: #!\n    y = 1.0\nx = y",
    "local from the last pass": "for i in range(SIZE):\n    if i > 0:\n        x = y #!\n    y = x",
    "side effect in an operand": "x = box.count + bump(box) #!",
    "side effects in two arguments": "x = max(bump(box), bump(box)) #!",
    "side effect on the target": "box.values[box.count] = bump(box) #!",
    "recursion": "step(box, x) #!",
    "C keyword": "double = 2.0 * x #!",
}
MODULES = {
    "other import": "import numpy #!",
    "renaming import": "from estimator.schema import Vector as Row #!",
    "variable": "total = 0.0 #!",
    "computed constant": "ROOT = math.sqrt(2.0) #!",
    "table constant": "STEPS = (1.0, 2.0) #!",
    "name used twice": "SIZE = 5 #!",
    "statement": "if SIZE > 1: #!\n    OTHER = 1",
    "plain class": "class Thing: #!\n    pass",
    "record with a method": "class Thing(Record):\n    def size(self) -> int: #!\n        return 1",
    "record with a list": 'class Thing(Record):\n    items: list = field("", "Items") #!',
    "array without a size": 'class Thing(Record):\n    items: Vector = field("", "Items") #!',
    "C++ keyword": 'class Thing(Record):\n    new: bool = field("", "Is new") #!',
    "decorator": "@staticmethod\ndef other() -> None: #!\n    return",
    "default": "def other(x: float = 1.0) -> None: #!\n    return",
    "untyped parameter": "def other(x) -> None: #!\n    return",
    "untyped result": "def other(x: float): #!\n    return",
    "returned record": "def other(box: Box) -> Box: #!\n    return box",
    "missing return": "def other(x: float) -> float: #!\n    if x > 0.0:\n        return x",
    "syntax error": "def other(: #!",
}
CASES = MODULES | {
    name: "def step(box: Box, x: float) -> None:\n" + textwrap.indent(body, "    ")
    for name, body in BODIES.items()
}


def test_the_core_is_inside_the_subset():
    code = translate().code
    for name in ("start", "step", "rest"):
        assert f"static void {name}(const Parameters *parameters, State *state" in code


def test_every_record_becomes_a_struct_with_units():
    types = translate().types
    for members in read_program().records.values():
        for name, member in members.items():
            assert f" {name}" in types
            assert not member.unit or f"[{member.unit}] " in types


def test_the_prelude_of_the_cases_is_inside_the_subset(tmp_path):
    (tmp_path / "case.py").write_text(PRELUDE)
    assert "static real bump(Box *box)" in translate(tmp_path, ["bump"]).code


@pytest.mark.parametrize("name", CASES)
def test_anything_else_is_refused_with_its_file_and_line(name, tmp_path):
    source = f"{PRELUDE}{CASES[name]}\n"
    path = tmp_path / "case.py"
    path.write_text(source)
    line = source[: source.index("#!")].count("\n") + 1
    with pytest.raises(SubsetError) as refusal:
        translate(tmp_path, ["bump"])
    assert str(refusal.value).startswith(f"{path}:{line}: ")
