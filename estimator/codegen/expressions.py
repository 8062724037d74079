"""Python expressions as typed C expressions."""

import ast
import enum
import math
from collections.abc import MutableMapping
from dataclasses import dataclass
from itertools import pairwise, permutations

from estimator.codegen import flow
from estimator.codegen.program import ARRAYS, SCALARS, Module, Program, names_in


class Level(enum.IntEnum):
    """How tightly an operator binds in C. Mixed operators are always bracketed, as MISRA C 12.1 asks."""

    LOOSE = enum.auto()
    BITS = enum.auto()
    SUM = enum.auto()
    PRODUCT = enum.auto()
    PREFIX = enum.auto()
    ATOM = enum.auto()


OPERATORS: dict[type[ast.AST], tuple[str, Level]] = {
    ast.Add: ("+", Level.SUM),
    ast.Sub: ("-", Level.SUM),
    ast.Mult: ("*", Level.PRODUCT),
    ast.Div: ("/", Level.PRODUCT),
    ast.BitOr: ("|", Level.BITS),
    ast.BitAnd: ("&", Level.BITS),
    ast.BitXor: ("^", Level.BITS),
}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
# Python rounds these down, and C toward zero.
_FLOORED = {ast.FloorDiv: "int_floor_divide", ast.Mod: "int_modulo"}
_BUILT_IN = {"abs": 1, "min": 2, "max": 2}
MATH = {
    **dict.fromkeys(["exp", "expm1", "log", "log1p", "sqrt", "asinh", "sinh", "tanh", "atan", "erf"], 1),
    **dict.fromkeys(["copysign", "hypot", "pow"], 2),
}
_MATH_TESTS = ("isnan", "isinf", "isfinite")
_MATH_VALUES = {"nan": "(real)NAN", "inf": "(real)INFINITY", "pi": f"REAL({math.pi!r})"}


@dataclass(frozen=True)
class Code:
    """A C expression. A record is either a pointer, or a struct inside another."""

    text: str
    kind: str
    level: Level = Level.ATOM
    is_struct: bool = False

    def at(self, level: int) -> str:
        """The text, in brackets if it binds less tightly than `level`."""
        return self.text if self.level >= level else f"({self.text})"


@dataclass
class Expressions:
    """Translates the expressions of one function, or of a module's constants."""

    program: Program
    module: Module
    scope: MutableMapping[str, str]
    """The kind of each local that has been declared."""

    def expect(self, node: ast.expr, kind: str) -> Code:
        """`node` as a value of `kind`. Only an int becomes a float unasked."""
        code = self.translate(node)
        if (code.kind, kind) == ("int", "float"):
            if code.text.isdigit():
                return Code(f"REAL({code.text}.0)", kind)
            return _converted(code, kind)
        if code.kind != kind:
            raise self.module.refuse(node, f"'{ast.unparse(node)}' is {code.kind}, where {kind} is needed")
        return Code(f"&{code.text}", kind, Level.PREFIX) if code.is_struct else code

    def translate(self, node: ast.expr) -> Code:
        """`node` as whatever kind it has."""
        match node:
            case ast.Constant(value=bool(truth)):
                return Code(str(truth).lower(), "bool")
            case ast.Constant(value=int(whole)) if whole < 2**31:
                return Code(str(whole), "int")
            case ast.Constant(value=float(number)) if number == 0.0 or 1.2e-38 < number < 3.4e38:
                return Code(f"REAL({self._spelling(node)})", "float")
            case ast.Constant(value=int() | float()):
                raise self.module.refuse(node, f"{ast.unparse(node)} does not fit in 32 bits")
            case ast.Name():
                return self._name(node)
            case ast.Attribute(value=ast.Name(id="math"), attr=name) if name in _MATH_VALUES:
                return Code(_MATH_VALUES[name], "float", Level.PREFIX)
            case ast.Attribute():
                return self._member(node)
            case ast.Subscript():
                return self._element(node)
            case ast.UnaryOp(op=ast.Not() | ast.USub() | ast.Invert()):
                return self._prefixed(node)
            case ast.BinOp():
                return self._binary(node)
            case ast.BoolOp(op=operator, values=values):
                terms = [self.expect(value, "bool").at(Level.PREFIX) for value in values]
                joint = " && " if isinstance(operator, ast.And) else " || "
                return Code(joint.join(terms), "bool", Level.LOOSE)
            case ast.Compare(ops=operators) if all(type(each) in _COMPARISONS for each in operators):
                return self._comparison(node)
            case ast.IfExp():
                return self._choice(node)
            case ast.Call(keywords=[]):
                return self._call(node)
        raise self.module.refuse(node, f"'{ast.unparse(node)}' has no twin in C")

    def check_order(self, *operands: ast.expr) -> None:
        """C leaves the order of operands open, so none may change what another reads."""
        for operand, other in permutations(operands, 2):
            for name, call in flow.calls(self.program, operand):
                changed = flow.members(self.program, call, ast.Store)
                if changed and changed & flow.members(self.program, other, ast.AST):
                    cause = f"'{name}' changes what stands beside it, so it needs a statement of its own"
                    raise self.module.refuse(call, cause)

    def _spelling(self, node: ast.Constant) -> str:
        line = self.module.lines[node.lineno - 1].encode()
        return line[node.col_offset : node.end_col_offset].decode().replace("_", "")

    def _name(self, node: ast.Name) -> Code:
        if node.id in self.scope:
            return Code(self.program.local_name(node.id), self.scope[node.id])
        if node.id not in self.program.constants:
            raise self.module.refuse(
                node, f"'{node.id}' is not a constant, or a local that is surely set here"
            )
        home = Expressions(self.program, self.program.homes[node.id], {})
        return Code(node.id, home.translate(self.program.constants[node.id]).kind)

    def _member(self, node: ast.Attribute) -> Code:
        owner = self.translate(node.value)
        member = self.program.records.get(owner.kind, {}).get(node.attr)
        if member is None:
            raise self.module.refuse(node, f"{owner.kind} has no member '{node.attr}'")
        text = f"{owner.at(Level.ATOM)}{'.' if owner.is_struct else '->'}{node.attr}"
        return Code(text, member.kind, is_struct=member.kind in self.program.records)

    def _element(self, node: ast.Subscript) -> Code:
        array = self.translate(node.value)
        indices = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
        if len(indices) != ARRAYS.get(array.kind):
            raise self.module.refuse(node, "a Vector takes one index, a Table two, and nothing else any")
        if any(isinstance(index, ast.Slice | ast.UnaryOp) for index in indices):
            raise self.module.refuse(node, "an index may not be a slice, or count from the end")
        self.check_order(*indices)
        subscripts = "".join(f"[{self.expect(index, 'int').text}]" for index in indices)
        return Code(array.at(Level.ATOM) + subscripts, "float")

    def _number_kind(self, *operands: ast.expr) -> str:
        return "int" if all(self.translate(each).kind == "int" for each in operands) else "float"

    def _prefixed(self, node: ast.UnaryOp) -> Code:
        mark, kind = {ast.Not: ("!", "bool"), ast.Invert: ("~", "int")}.get(type(node.op), ("-", ""))
        operand = self.expect(node.operand, kind or self._number_kind(node.operand))
        inner = operand.at(Level.ATOM if operand.text.startswith("-") else Level.PREFIX)
        return Code(mark + inner, operand.kind, Level.PREFIX)

    def _binary(self, node: ast.BinOp) -> Code:
        operator, operands = type(node.op), [node.left, node.right]
        if operator is ast.Pow and ast.unparse(node.right) == "2":
            return self._applied("real_square", [node.left], ["float"], "float")
        if operator is ast.FloorDiv and ast.unparse(node.right) == "2":
            return self._applied("int_half", [node.left], ["int"], "int")
        if operator in _FLOORED:
            return self._applied(_FLOORED[operator], operands, ["int", "int"], "int")
        if operator not in OPERATORS:
            raise self.module.refuse(node, f"the operator in '{ast.unparse(node)}' has no twin in C")
        self.check_order(*operands)
        mark, level = OPERATORS[operator]
        if level is Level.BITS:
            left, right = (self.expect(each, "int") for each in operands)
            chained = isinstance(node.left, ast.BinOp) and type(node.left.op) is operator
            text = f"{left.at(level if chained else Level.PREFIX)} {mark} {right.at(Level.PREFIX)}"
            return Code(text, "int", level)
        kind = "float" if operator is ast.Div else self._number_kind(*operands)
        left, right = (self.expect(each, kind) for each in operands)
        # Brackets on the right stay even in a chain, because rounding depends on the order.
        chain = left.text if left.level is level else left.at(Level.PREFIX)
        return Code(f"{chain} {mark} {right.at(Level.PREFIX)}", kind, level)

    def _comparison(self, node: ast.Compare) -> Code:
        operands = [node.left, *node.comparators]
        self.check_order(*operands)
        kind = "bool" if self.translate(node.left).kind == "bool" else self._number_kind(*operands)
        sides = [
            self.expect(each, kind).at(Level.ATOM if kind == "bool" else Level.PREFIX) for each in operands
        ]
        marks = [_COMPARISONS[type(operator)] for operator in node.ops]
        terms = [f"{left} {mark} {right}" for mark, (left, right) in zip(marks, pairwise(sides), strict=True)]
        return Code(terms[0] if len(terms) == 1 else f"({') && ('.join(terms)})", "bool", Level.LOOSE)

    def _choice(self, node: ast.IfExp) -> Code:
        kind = self.translate(node.body).kind
        kind = self._number_kind(node.body, node.orelse) if kind == "int" else kind
        test = self.expect(node.test, "bool").at(Level.PREFIX)
        first, second = (self.expect(each, kind).at(Level.PREFIX) for each in (node.body, node.orelse))
        if kind == "int" and not any(self._varies(each) for each in (node.body, node.orelse)):
            # MISRA C 10.6 takes a choice between constants to be as narrow as they are.
            first, second = f"(int32_t){first}", f"(int32_t){second}"
        return Code(f"{test} ? {first} : {second}", kind, Level.LOOSE)

    def _varies(self, node: ast.expr) -> bool:
        return bool(names_in([node]) - self.program.constants.keys())

    def _call(self, node: ast.Call) -> Code:
        name, count = ast.unparse(node.func), len(node.args)
        bare = name.removeprefix("math.") if name.startswith("math.") else ""
        if name in self.program.functions and name not in self.scope:
            function = self.program.functions[name]
            kinds = [ast.unparse(each.annotation or each) for each in function.args.args]
            if len(kinds) == count:
                return self._applied(name, node.args, kinds, ast.unparse(function.returns or node))
        elif _BUILT_IN.get(name) == count:
            kind = self._number_kind(*node.args)
            return self._applied(
                f"{'int' if kind == 'int' else 'real'}_{name}", node.args, [kind] * count, kind
            )
        elif name in ("min", "max") and count > 2:
            inner = ast.copy_location(ast.Call(node.func, node.args[:-1], []), node)
            return self._call(ast.copy_location(ast.Call(node.func, [inner, node.args[-1]], []), node))
        elif MATH.get(bare) == count:
            return self._applied(f"real_{bare}", node.args, ["float"] * count, "float")
        elif bare in _MATH_TESTS and count == 1:
            return Code(f"{self._applied(bare, node.args, ['float'], 'int').text} != 0", "bool", Level.LOOSE)
        elif name in SCALARS[:2] and count == 1:
            value = self.expect(node.args[0], "float")
            return value if name == "float" else _converted(value, name)
        raise self.module.refuse(node, f"there is no C function for '{name}' with {count} arguments")

    def _applied(self, function: str, arguments: list[ast.expr], kinds: list[str], result: str) -> Code:
        self.check_order(*arguments)
        texts = [self.expect(each, kind).text for each, kind in zip(arguments, kinds, strict=True)]
        return Code(f"{function}({', '.join(texts)})", result)


def _converted(code: Code, kind: str) -> Code:
    """An int as a float, or the reverse. MISRA C 10.8 allows a cast only of a plain value."""
    cast, helper = ("real", "real_from_int") if kind == "float" else ("int32_t", "int_from_real")
    if code.level is Level.ATOM:
        return Code(f"({cast}){code.text}", kind, Level.PREFIX)
    return Code(f"{helper}({code.text})", kind)
