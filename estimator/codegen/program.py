"""Reading the core's source into its constants, records and functions, which share one namespace in C."""

import ast
import graphlib
import io
import tokenize
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from estimator.errors import InputError

CORE = Path(__file__).resolve().parent.parent / "core"
SCALARS = ("float", "int", "bool")
ARRAYS = {"Vector": 1, "Table": 2}

_C_WORDS = """auto bool case char const default do double enum extern false float goto inline int long real
    register restrict short signed sizeof static struct switch true typedef union unsigned void volatile
    REAL NAN INFINITY NULL"""
_LIBRARY_WORDS = "cbrt ceil erf exp fabs floor gamma hypot log nan pow remainder round signbit sqrt trunc"
_CPP_WORDS = """asm catch compl concept delete explicit export friend mutable namespace new operator private
    protected public requires template this throw typeid typename using virtual xor"""


class SubsetError(InputError):
    """Python in the core that has no obvious twin in C."""


@dataclass
class Module:
    """One file of the core."""

    path: Path
    tree: ast.Module
    lines: list[str]
    comments: dict[int, str]
    """By line number, without the mark."""
    imports: list[str] = field(default_factory=list)

    def refuse(self, node: ast.AST, cause: str) -> SubsetError:
        """The error for `node`, with its file and line."""
        line = getattr(node, "lineno", 1)
        return SubsetError(f"{self.path}:{line}: {cause}. Keep the core inside the portable subset.")

    def check_name(self, node: ast.AST, name: str, also_taken: str = "") -> None:
        """Refuse a name that means something else in C."""
        if name in f"{_C_WORDS} {also_taken}".split() or not name.isascii():
            raise self.refuse(node, f"the name '{name}' cannot be used in C")


@dataclass(frozen=True)
class Member:
    """One field of a record. Its `kind`, like every kind here, is the name in its annotation."""

    kind: str
    unit: str
    meaning: str
    shape: tuple[ast.expr, ...]


@dataclass
class Program:
    """The whole core. Modules come after those that they import."""

    modules: list[Module]
    homes: dict[str, Module] = field(default_factory=dict)
    constants: dict[str, ast.expr] = field(default_factory=dict)
    records: dict[str, dict[str, Member]] = field(default_factory=dict)
    functions: dict[str, ast.FunctionDef] = field(default_factory=dict)
    table_columns: ast.expr | None = None

    def local_name(self, name: str) -> str:
        """A local's name in C, where it may neither hide a function nor be a word of C++."""
        return f"{name}_" if name in self.functions or name in _CPP_WORDS.split() else name

    def kind_of(self, module: Module, place: ast.AST, annotation: ast.expr | None) -> str:
        """The kind that an annotation names."""
        kind = ast.unparse(annotation) if annotation else ""
        if kind not in (*SCALARS, *ARRAYS, *self.records):
            raise module.refuse(place, "a type must be float, int, bool, Vector, Table or a record")
        return kind


def read_program(folder: Path = CORE) -> Program:
    """Parse every module in `folder`. Nothing is run."""
    paths = sorted(path for path in folder.glob("*.py") if path.stem != "__init__")
    modules = {path.stem: _read_module(path) for path in paths}
    for module in modules.values():
        _note_imports(module, modules)
    program = Program(_import_order(modules))
    for module in program.modules:
        for node in without_docstring(module.tree.body):
            if not isinstance(node, ast.Import | ast.ImportFrom):
                _define(program, module, node)
    return program


def without_docstring(body: list[ast.stmt]) -> list[ast.stmt]:
    """The statements of a module, class or function that do something."""
    match body:
        case [ast.Expr(value=ast.Constant(value=str())), *rest]:
            return rest
    return body


def names_in(nodes: Iterable[ast.AST]) -> set[str]:
    """Every plain name under `nodes`."""
    return {each.id for node in nodes for each in ast.walk(node) if isinstance(each, ast.Name)}


def _read_module(path: Path) -> Module:
    source = path.read_text(encoding="utf-8")
    try:
        tree = ast.parse(source, str(path))
    except SyntaxError as error:
        raise SubsetError(f"{path}:{error.lineno}: {error.msg}. Correct the Python first.") from error
    comments = {
        token.start[0]: token.string.lstrip("#").strip()
        for token in tokenize.generate_tokens(io.StringIO(source).readline)
        if token.type == tokenize.COMMENT and not token.string.startswith(("# type:", "# noqa", "# fmt:"))
    }
    return Module(path, tree, source.split("\n"), comments)


def _note_imports(module: Module, modules: Mapping[str, Module]) -> None:
    for node in module.tree.body:
        if not isinstance(node, ast.Import | ast.ImportFrom) or ast.unparse(node) == "import math":
            continue
        source = (node.module or "") if isinstance(node, ast.ImportFrom) else ""
        sibling = source.removeprefix("estimator.core.")
        if source != "estimator.schema" and (sibling == source or sibling not in modules):
            raise module.refuse(node, "only math, and names from the schema or the core, may be imported")
        if any(alias.asname for alias in node.names):
            raise module.refuse(node, "an import may not rename")
        if sibling in modules:
            module.imports.append(sibling)


def _import_order(modules: Mapping[str, Module]) -> list[Module]:
    sorter = graphlib.TopologicalSorter({name: module.imports for name, module in modules.items()})
    try:
        return [modules[name] for name in sorter.static_order()]
    except graphlib.CycleError as error:
        module = modules[error.args[1][0]]
        raise module.refuse(module.tree, "modules may not import each other") from error


def _define(program: Program, module: Module, node: ast.stmt) -> None:
    match node:
        case ast.Assign(targets=[ast.Name(id=name)]) if name.isupper():
            program.constants[name] = node.value
        case ast.ClassDef(name=name, bases=[ast.Name(id="Record")], decorator_list=[]):
            program.records[name] = dict(
                _member(program, module, each) for each in without_docstring(node.body)
            )
        case ast.FunctionDef(name=name, decorator_list=[]):
            program.functions[name] = node
        case _:
            raise module.refuse(node, "a module may hold only CONSTANTS, records and undecorated functions")
    module.check_name(node, name, f"{_LIBRARY_WORDS} {_CPP_WORDS}")
    if name in program.homes:
        raise module.refuse(node, f"'{name}' is already defined in {program.homes[name].path.name}")
    program.homes[name] = module


def _member(program: Program, module: Module, node: ast.stmt) -> tuple[str, Member]:
    match node:
        case ast.AnnAssign(
            target=ast.Name(id=name),
            value=ast.Call(
                func=ast.Name(id="field"),
                args=[ast.Constant(value=str(unit)), ast.Constant(value=str(meaning)), *shape],
            ),
        ):
            kind = program.kind_of(module, node, node.annotation)
        case _:
            raise module.refuse(node, "a record may hold only 'name: type = field(unit, meaning, *shape)'")
    module.check_name(node, name, _CPP_WORDS)
    if len(shape) != ARRAYS.get(kind, 0):
        raise module.refuse(node, f"a {kind} needs {ARRAYS.get(kind, 0)} sizes")
    if kind == "Table":
        program.table_columns = program.table_columns or shape[1]
        if ast.dump(shape[1]) != ast.dump(program.table_columns):
            raise module.refuse(node, "all tables must have the same number of columns")
    return name, Member(kind, unit, meaning, tuple(shape))
