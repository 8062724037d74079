"""What C must be told and Python leaves unsaid: where a local lives, and which pointers are written to."""

import ast
import graphlib
from collections.abc import Iterator, Mapping, Sequence

from estimator.codegen.program import Program, names_in

Block = Sequence[ast.stmt]


def assignments(block: Block) -> list[str]:
    """The local names that `block` sets, once for each place where it does."""
    nodes = (node for statement in block for node in ast.walk(statement))
    return [node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)]


def always_returns(block: Block) -> bool:
    """Whether no way leads past the end of `block`."""
    match block:
        case [*_, ast.If(body=body, orelse=orelse)]:
            return always_returns(body) and always_returns(orelse)
    return bool(block) and isinstance(block[-1], ast.Return)


def always_sets(block: Block, name: str) -> bool:
    """Whether every way to the end of `block` sets `name`."""
    for statement in block:
        match statement:
            case ast.Return() | ast.Break() | ast.Continue():
                return True
            case ast.Assign() | ast.AnnAssign() if name in assignments([statement]):
                return True
            case ast.If() if always_sets(statement.body, name) and always_sets(statement.orelse, name):
                return True
    return False


def reads_first(block: Block, name: str) -> bool:
    """Whether `block` may read `name` before it has set it."""
    for statement in block:
        match statement:
            case ast.If(test=test, body=body, orelse=orelse):
                reads = name in names_in([test]) or reads_first(body, name) or reads_first(orelse, name)
            case ast.For(target=target, iter=bounds, body=body):
                inside = name not in names_in([target]) and reads_first(body, name)
                reads = inside or name in names_in([bounds])
            case ast.Assign(targets=[ast.Name()], value=value):
                reads = name in names_in([value])
            case ast.AnnAssign(value=ast.expr() as value):
                reads = name in names_in([value])
            case _:
                reads = name in names_in([statement])
        if reads or always_sets([statement], name):
            return reads
    return False


def roots(node: ast.expr) -> set[str]:
    """The names through which a member, an element or an alias is reached."""
    match node:
        case ast.Name(id=name):
            return {name}
        case ast.Attribute(value=owner) | ast.Subscript(value=owner):
            return roots(owner)
        case ast.IfExp(body=body, orelse=orelse):
            return roots(body) | roots(orelse)
    return set()


def calls(program: Program, node: ast.AST) -> Iterator[tuple[str, ast.Call]]:
    """The calls of core functions under `node`."""
    for each in ast.walk(node):
        if isinstance(each, ast.Call) and ast.unparse(each.func) in program.functions:
            yield ast.unparse(each.func), each


def members(program: Program, node: ast.AST, access: type[ast.AST]) -> set[str]:
    """The names of the members that `node`, or what it calls, accesses so. All arrays count as one, '[]'."""
    found = {
        each.attr if isinstance(each, ast.Attribute) else "[]"
        for each in ast.walk(node)
        if isinstance(each, ast.Attribute | ast.Subscript) and isinstance(each.ctx, access)
    }
    callees = {name for name, _ in calls(program, node)}
    return found.union(*(members(program, program.functions[name], access) for name in callees))


def written_names(program: Program) -> dict[str, set[str]]:
    """For each function, the parameters and aliases that it, or what it calls, writes through."""
    callees = {name: [each for each, _ in calls(program, node)] for name, node in program.functions.items()}
    try:
        order = list(graphlib.TopologicalSorter(callees).static_order())
    except graphlib.CycleError as error:
        callee, caller = error.args[1][:2]
        call = dict(calls(program, program.functions[caller]))[callee]
        raise program.homes[caller].refuse(call, f"the call of '{callee}' is recursive") from error
    written: dict[str, set[str]] = {}
    for name in order:
        written[name] = _written_in(program, program.functions[name], written)
    return written


def _written_in(program: Program, function: ast.FunctionDef, known: Mapping[str, set[str]]) -> set[str]:
    written: set[str] = set()
    aliases: list[tuple[str, set[str]]] = []
    for node in ast.walk(function):
        match node:
            case ast.Attribute(ctx=ast.Store()) | ast.Subscript(ctx=ast.Store()):
                written |= roots(node)
            case ast.Assign(targets=[ast.Name(id=alias)], value=value):
                aliases.append((alias, roots(value)))
            case ast.AnnAssign(target=ast.Name(id=alias), value=ast.expr() as value):
                aliases.append((alias, roots(value)))
    for callee, call in calls(program, function):
        for parameter, argument in zip(program.functions[callee].args.args, call.args, strict=False):
            if parameter.arg in known[callee]:
                written |= roots(argument)
    while more := {root for alias, sources in aliases if alias in written for root in sources} - written:
        written |= more
    return written
