"""The whole core as C: the public constants and structs, and the private code."""

import ast
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from estimator.codegen import flow, layout
from estimator.codegen.expressions import MATH, Expressions, Level
from estimator.codegen.functions import C_TYPES, Function
from estimator.codegen.program import CORE, Member, Module, Program, names_in, read_program

ENTRY_POINTS = (
    *("start", "step", "rest", "sleep", "note_probes", "set_health", "get_learned", "set_learned"),
    *("mean_ocv", "is_same_cell", "resume_format_1"),
)
PREFIX = "cellgauge_"


@dataclass(frozen=True)
class Translation:
    """C text for the templates to frame."""

    types: str
    """Prefixed array sizes, flags and structs, for the public header."""
    code: str
    """Constants and static functions under their Python names."""

    @property
    def math(self) -> list[str]:
        """The functions of <math.h> that the code needs in its own precision."""
        return [name for name in MATH if f"real_{name}(" in self.code]


def translate(folder: Path = CORE, entry_points: Iterable[str] = ENTRY_POINTS) -> Translation:
    """Check all of the core, and translate what the entry points reach. Raises `SubsetError`."""
    translator = _Translator(read_program(folder), entry_points)
    modules = translator.program.modules
    return Translation(_joined(map(translator.types, modules)), _joined(map(translator.code, modules)))


def type_name(record: str) -> str:
    """The public C name of a record."""
    return PREFIX + re.sub(r"(?<!^)(?=[A-Z])", "_", record).lower()


class _Translator:
    def __init__(self, program: Program, entry_points: Iterable[str]) -> None:
        self.program = program
        written = flow.written_names(program)
        self._functions = {name: Function(program, name, written) for name in program.functions}
        self._definitions = {name: function.definition() for name, function in self._functions.items()}
        self._values = {name: self._constant(name) for name in program.constants}
        self._used = self._reach(entry_points)
        members = [member for record in program.records.values() for member in record.values()]
        # A caller needs the sizes of arrays, and the modules that are only a list of constants.
        with_code = {id(program.homes[name]) for name in (*program.functions, *program.records)}
        listed = {name for name in program.constants if id(program.homes[name]) not in with_code}
        self._public = self._reach(listed | names_in(size for each in members for size in each.shape))
        if program.table_columns:
            self._used |= names_in([program.table_columns])

    def _constant(self, name: str) -> str:
        node, module = self.program.constants[name], self.program.homes[name]
        if any(isinstance(each, ast.Call) for each in ast.walk(node)):
            raise module.refuse(node, "a constant may hold only numbers and arithmetic")
        return Expressions(self.program, module, {}).translate(node).at(Level.ATOM)

    def _reach(self, names: Iterable[str]) -> set[str]:
        """`names`, and all that their definitions mention."""
        definitions: dict[str, ast.AST] = {**self.program.constants, **self.program.functions}
        reached: set[str] = set()
        more = set(names)
        while more:
            reached |= more
            mentions = (self._mentions(definitions[name]) for name in more if name in definitions)
            more = set().union(*mentions) - reached
        return reached

    def _mentions(self, node: ast.AST) -> set[str]:
        # A local may share its name with a function, so only a call counts as a use of one.
        called = {name for name, _ in flow.calls(self.program, node)}
        return called | (names_in([node]) - self.program.functions.keys())

    def types(self, module: Module) -> list[str]:
        """What `module` adds to the public header."""
        public = {name: self._prefixed(self._values[name]) for name in self._public}
        parts = [self._defines(module, public, PREFIX.upper())]
        parts += [self._struct(node) for node in module.tree.body if isinstance(node, ast.ClassDef)]
        return _section(module, parts)

    def code(self, module: Module) -> list[str]:
        """What `module` adds to the source file."""
        own = [name for name, home in self.program.homes.items() if home is module and name in self._used]
        shared = [name for name in own if name in self._public]
        private = {name: self._values[name] for name in own if name in self._values and name not in shared}
        aliases = [f"#define {name} {PREFIX.upper()}{name}" for name in shared]
        records = [node.name for node in module.tree.body if isinstance(node, ast.ClassDef)]
        aliases += [f"typedef {type_name(name)} {name};" for name in records]
        functions = [name for name in own if name in self._functions]
        early = [
            name
            for place, name in enumerate(functions)
            if any(name in self._mentions(self.program.functions[each]) for each in functions[:place])
        ]
        prototypes = [line for name in early for line in layout.wrap(f"{self._functions[name].signature};")]
        definitions = [self._definitions[name] for name in functions]
        return _section(module, [aliases, self._defines(module, private), prototypes, *definitions])

    def _prefixed(self, text: str) -> str:
        return re.sub(r"\b[A-Z][A-Z\d_]*\b(?<!\bNAN)(?<!\bINFINITY)", rf"{PREFIX.upper()}\g<0>", text)

    def _defines(self, module: Module, values: dict[str, str], prefix: str = "") -> list[str]:
        nodes = {
            ast.unparse(node.targets[0]): node for node in module.tree.body if isinstance(node, ast.Assign)
        }
        codes = {name: f"#define {prefix}{name} {values[name]}" for name in nodes if name in values}
        column = max(map(len, codes.values()), default=0)
        lines: list[str] = []
        for name, code in codes.items():
            number = nodes[name].lineno
            if module.lines[number - 2].startswith("#") and number - 1 in module.comments:
                lines += [""] * bool(lines) + layout.comment(_comment_above(module, number))
            remark = module.comments.get(number, "")
            beside = layout.annotated(code, remark, column=column)
            if len(beside) > 1:
                beside = layout.annotated(code, remark)
            lines += beside if len(beside) == 1 else [*(layout.comment(remark) if remark else []), code]
        return lines

    def _struct(self, node: ast.ClassDef) -> list[str]:
        members = self.program.records[node.name]
        codes = {name: self._field(name, member) for name, member in members.items()}
        remarks = {name: layout.with_unit(each.unit, each.meaning) for name, each in members.items()}
        room = layout.WIDTH - len(layout.INDENT) - len(" /*  */")
        column = min(max(map(len, codes.values())), room - max(map(len, remarks.values())))
        lines = [*layout.comment(ast.get_docstring(node) or node.name, opener="/**"), "typedef struct {"]
        if any(len(codes[name]) + len(remarks[name]) > room for name in members):
            for name, code in codes.items():
                lines += [*layout.comment(remarks[name], layout.INDENT), layout.INDENT + code]
        else:
            for name, code in codes.items():
                lines += layout.annotated(code, remarks[name], layout.INDENT, column)
        return [*lines, f"}} {type_name(node.name)};"]

    def _field(self, name: str, member: Member) -> str:
        if member.kind in self.program.records:
            return f"{type_name(member.kind)} {name};"
        kind = C_TYPES[member.kind] if member.kind in ("int", "bool") else f"{PREFIX}real"
        return f"{kind} {name}{''.join(f'[{self._prefixed(ast.unparse(size))}]' for size in member.shape)};"


def _comment_above(module: Module, number: int) -> str:
    first = number
    while module.lines[first - 2].startswith("#") and first - 1 in module.comments:
        first -= 1
    return " ".join(module.comments[each] for each in range(first, number))


def _section(module: Module, parts: list[list[str]]) -> list[str]:
    """The parts that have any lines, under a banner with the module's name and docstring."""
    if not any(parts):
        return []
    title = f"{module.path.name}\n\n{ast.get_docstring(module.tree) or ''}".replace("\n\n", ": ", 1)
    rule = "=" * (layout.WIDTH - 6)
    text = layout.comment(f"{rule}\n\n{title}")[3:-1]
    return _joined([[f"/* {rule}", *text, f" * {rule} */"], *parts]).split("\n")


def _joined(parts: Iterable[list[str]]) -> str:
    return "\n\n".join("\n".join(part) for part in parts if part)
