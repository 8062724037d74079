"""A Python function as a C function, with its docstring, comments and blank lines."""

import ast
from collections import ChainMap
from collections.abc import Mapping

from estimator.codegen import flow, layout
from estimator.codegen.expressions import OPERATORS, Expressions, Level
from estimator.codegen.program import SCALARS, Program, names_in, without_docstring

C_TYPES = {"float": "real", "int": "int32_t", "bool": "bool", "None": "void", "Vector": "real"}
_FORMULA_STATEMENTS = 3


class Function:
    """Translates one function. `written` is `flow.written_names`."""

    def __init__(self, program: Program, name: str, written: Mapping[str, set[str]]) -> None:
        self._program = program
        self._node = program.functions[name]
        self._module = program.homes[name]
        self._written = written[name]
        self._scope: ChainMap[str, str] = ChainMap()
        self._values = Expressions(program, self._module, self._scope)
        self._result = ast.unparse(self._node.returns) if self._node.returns else ""
        self._lines: list[str] = []
        self._line_done = self._node.lineno
        self.signature = self._signature()

    def definition(self) -> list[str]:
        """The lines of C."""
        node = self._node
        body = without_docstring(node.body)
        if self._result != "None" and not flow.always_returns(body):
            raise self._module.refuse(node, f"'{node.name}' may end without returning a value")
        docstring = ast.get_docstring(node)
        self._lines = layout.comment(docstring, opener="/**") if docstring else []
        self._lines += [*layout.wrap(self.signature), "{"]
        self._lines += [
            f"{layout.INDENT}(void){self._program.local_name(name)};"
            for name in self._scope
            if name not in names_in(body)
        ]
        self._line_done = (node.body[0].end_lineno or 0) if docstring else node.lineno
        self._block(body)
        return [*self._lines, "}"]

    def _signature(self) -> str:
        node, given = self._node, self._node.args
        if given.posonlyargs or given.vararg or given.kwonlyargs or given.kwarg or given.defaults:
            raise self._module.refuse(node, "parameters must be plain, with no defaults")
        if self._result not in (*SCALARS, "None"):
            raise self._module.refuse(node, "a function must be declared to return float, int, bool or None")
        parameters = [
            self._declare(each, each.arg, self._program.kind_of(self._module, each, each.annotation))
            for each in given.args
        ]
        storage = "FORMULA" if _is_formula(self._program, node) else "static"
        return f"{storage} {C_TYPES[self._result]} {node.name}({', '.join(parameters) or 'void'})"

    def _declare(self, place: ast.AST, name: str, kind: str, fixed: bool = False) -> str:
        self._module.check_name(place, name)
        if name in self._program.constants or name in self._program.records:
            raise self._module.refuse(place, f"the local '{name}' hides a constant or a record")
        self._scope[name] = kind
        local = self._program.local_name(name)
        if kind in SCALARS:
            return f"{'const ' if fixed else ''}{C_TYPES[kind]} {local}"
        access = "" if name in self._written else "const "
        if kind == "Table" and self._program.table_columns:
            return f"{access}real (*{local})[{ast.unparse(self._program.table_columns)}]"
        return f"{access}{C_TYPES.get(kind, kind)} *{local}"

    def _block(self, block: flow.Block) -> None:
        self._scope.maps.insert(0, {})
        for index, statement in enumerate(block):
            self._catch_up(statement)
            if isinstance(statement, ast.If | ast.For):
                self._declare_ahead(statement, block[index + 1 :])
            self._statement(statement, block[index + 1 :])
        self._scope.maps.pop(0)

    @property
    def _indent(self) -> str:
        return layout.INDENT * (len(self._scope.maps) - 1)

    def _catch_up(self, statement: ast.stmt) -> None:
        """Copy the comments and blank lines above `statement`."""
        for number in range(self._line_done + 1, statement.lineno):
            if number in self._module.comments:
                self._lines += layout.comment(self._module.comments[number], self._indent)
            elif not self._module.lines[number - 1].strip() and not self._lines[-1].endswith("{"):
                self._lines.append("")
        self._line_done = max(self._line_done, statement.lineno - 1)

    def _emit(self, code: str, source: ast.stmt | ast.expr | None = None) -> None:
        """Add a line, with the comments that stand beside `source`."""
        numbers = range(self._line_done + 1, (source.end_lineno or 0) + 1) if source else range(0)
        remark = " ".join(self._module.comments[each] for each in numbers if each in self._module.comments)
        self._line_done = max([self._line_done, *numbers])
        self._lines += layout.annotated(code, remark, self._indent)

    def _declare_ahead(self, statement: ast.If | ast.For, following: flow.Block) -> None:
        """Declare the locals that are set inside `statement` and read after it."""
        for name in dict.fromkeys(flow.assignments([statement])):
            if name in self._scope or not flow.reads_first(following, name):
                continue
            if not flow.always_sets([statement], name):
                raise self._module.refuse(statement, f"'{name}' is used after this, but may not be set in it")
            self._emit(f"{self._declare(statement, name, self._kind_set_in(statement, name))};")

    def _kind_set_in(self, statement: ast.stmt, name: str) -> str:
        """The kind of the first value given to `name`, which may depend on the locals set before it."""
        values = Expressions(self._program, self._module, dict(self._scope))
        stores = [
            each for each in ast.walk(statement) if isinstance(each, ast.Assign | ast.AnnAssign | ast.For)
        ]
        for node in sorted(stores, key=lambda each: each.lineno):
            match node:
                case ast.For(target=ast.Name(id=local)):
                    values.scope[local] = "int"
                case ast.AnnAssign(target=ast.Name(id=local)):
                    values.scope.setdefault(local, self._program.kind_of(self._module, node, node.annotation))
                case ast.Assign(targets=[ast.Name(id=local)]):
                    values.scope.setdefault(local, values.translate(node.value).kind)
            if name in values.scope:
                return values.scope[name]
        raise self._module.refuse(statement, f"'{name}' must be set by a plain assignment")

    def _statement(self, node: ast.stmt, following: flow.Block) -> None:
        values = self._values
        match node:
            case ast.If():
                self._branch(node, "if")
            case ast.For(target=ast.Name(id=counter), orelse=[]):
                self._loop(node, counter)
            case ast.Assign(targets=[ast.Name(id=name)], value=value) if name not in self._scope:
                self._first_assignment(node, name, values.translate(value).kind, value, following)
            case ast.AnnAssign(target=ast.Name(id=name), value=ast.expr() as value) if (
                name not in self._scope
            ):
                kind = self._program.kind_of(self._module, node, node.annotation)
                self._first_assignment(node, name, kind, value, following)
            case ast.Assign(targets=[target], value=value):
                self._assignment(node, target, "=", value)
            case ast.AnnAssign(target=target, value=ast.expr() as value):
                self._assignment(node, target, "=", value)
            case ast.AugAssign(target=target, op=operator, value=value) if type(operator) in OPERATORS:
                whole = ast.copy_location(ast.BinOp(target, operator, value), node)
                values.expect(whole, values.translate(target).kind)
                self._assignment(node, target, f"{OPERATORS[type(operator)][0]}=", value)
            case ast.Expr(value=ast.Call() as call):
                code = values.translate(call)
                self._emit(f"{'' if code.kind == 'None' else '(void)'}{code.text};", node)
            case ast.Return(value=None) if self._result == "None":
                self._emit("return;", node)
            case ast.Return(value=ast.expr() as value):
                self._emit(f"return {values.expect(value, self._result).text};", node)
            case ast.Break() | ast.Continue():
                self._emit(f"{ast.unparse(node)};", node)
            case _:
                raise self._module.refuse(node, f"'{ast.unparse(node).splitlines()[0]}' has no twin in C")

    def _first_assignment(
        self, node: ast.stmt, name: str, kind: str, value: ast.expr, following: flow.Block
    ) -> None:
        if kind == "None":
            raise self._module.refuse(node, f"'{ast.unparse(value)}' returns nothing")
        text = self._values.expect(value, kind).text
        fixed = name not in flow.assignments(following)
        self._emit(f"{self._declare(node, name, kind, fixed)} = {text};", node)

    def _assignment(self, node: ast.stmt, target: ast.expr, mark: str, value: ast.expr) -> None:
        place = self._values.translate(target)
        if not flow.roots(target) & self._scope.keys():
            raise self._module.refuse(node, "a constant cannot be changed")
        if place.kind not in SCALARS and not isinstance(target, ast.Name):
            raise self._module.refuse(node, "a record or an array must be copied member by member")
        if isinstance(target, ast.Subscript):
            self._values.check_order(target.slice, value)
        self._emit(f"{place.text} {mark} {self._values.expect(value, place.kind).text};", node)

    def _branch(self, node: ast.If, keyword: str) -> None:
        self._emit(f"{keyword} ({self._values.expect(node.test, 'bool').text}) {{", node.test)
        self._block(node.body)
        match node.orelse:
            case [ast.If() as other] if other.col_offset == node.col_offset:
                self._scope.maps.insert(0, {})
                self._catch_up(other)
                self._scope.maps.pop(0)
                self._branch(other, "} else if")
                return
            case [_, *_]:
                self._emit("} else {")
                self._block(node.orelse)
            case [] if keyword != "if":
                # MISRA C 15.7: a chain of conditions ends with an else.
                self._emit("} else {")
                self._lines += layout.comment("Nothing to do", self._indent + layout.INDENT)
        self._emit("}")

    def _loop(self, node: ast.For, counter: str) -> None:
        match node.iter:
            case ast.Call(func=ast.Name(id="range"), args=[_] | [_, _] as bounds, keywords=[]):
                *first, end = (self._values.expect(each, "int").at(Level.PREFIX) for each in bounds)
            case _:
                raise self._module.refuse(node, "a loop must run over range(end) or range(first, end)")
        name = self._spare_name() if counter == "_" else counter
        # Python reads the end once, and C on every pass.
        if names_in(bounds[-1:]) & {name, *self._written, *flow.assignments(node.body)}:
            raise self._module.refuse(node, "the end of a loop must be something that the loop cannot change")
        if name in (*self._scope, *flow.assignments(node.body)):
            raise self._module.refuse(node, "a loop needs a counter of its own")
        declaration = self._declare(node, name, "int")
        passes = f"{self._program.local_name(name)} < {end}; {self._program.local_name(name)}++"
        self._emit(f"for ({declaration} = {first[0] if first else 0}; {passes}) {{", node.iter)
        self._block(node.body)
        self._emit("}")
        del self._scope[name]

    def _spare_name(self) -> str:
        """A name for a counter that the Python leaves as `_`. No Python local can be called `pass`."""
        name = "pass"
        while name in self._scope or name in names_in([self._node]):
            name = f"inner_{name}"
        return name


def _is_formula(program: Program, function: ast.FunctionDef) -> bool:
    """Whether a function is a little arithmetic and no more, which costs less than a call of it."""
    body = without_docstring(function.body)
    plain = all(isinstance(each, ast.Assign | ast.AnnAssign | ast.Return) for each in body)
    callees = [program.functions[name] for name, _ in flow.calls(program, function)]
    nodes = [node for each in body for node in ast.walk(each)]
    branches = any(isinstance(node, ast.Compare | ast.BoolOp) for node in nodes)
    small = len(body) <= _FORMULA_STATEMENTS and not branches and not {"math", "min", "max"} & names_in(body)
    return plain and small and all(_is_formula(program, callee) for callee in callees)
