"""Laying out C text: comments that stay comments, and lines of a readable length."""

import re
import textwrap
import unicodedata
from collections.abc import Iterator

WIDTH = 110
INDENT = "    "

# Where a line may break, from the best place to the worst.
_BREAKS = [re.compile(f"{joint} ") for joint in (",", " [?:]", r" \|\|", " &&", " [|<>]", " [-+]", " [*/]")]
_DEEPEST_ALIGNMENT = 64
_LONGEST_STRING = 200
_STRING_PIECE = 80
_HARMLESS = re.compile(r"[\w .,:+()-]", re.ASCII)


def inert(text: str) -> str:
    """`text` as one line of ASCII that cannot end a comment, nest one, or form a trigraph or a splice."""
    letters = unicodedata.normalize("NFKD", text.replace("°", "deg").replace("–", "-").replace("−", "-"))
    letters = "".join(each for each in " ".join(letters.split()) if not unicodedata.combining(each))
    plain = re.sub(r"[^ -~]", "?", letters).replace("\\", "/")
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", plain)


def comment(text: str, indent: str = "", opener: str = "/*") -> list[str]:
    """A comment on one line if it fits, else a block. Blank lines part paragraphs."""
    paragraphs = [inert(paragraph) for paragraph in text.strip().split("\n\n")]
    single = f"{indent}{opener} {paragraphs[0]} */"
    if len(paragraphs) == 1 and len(single) <= WIDTH:
        return [single]
    filled = "\n\n".join(textwrap.fill(paragraph, WIDTH - len(indent) - 3) for paragraph in paragraphs)
    return [indent + opener, *(f"{indent} * {line}".rstrip() for line in filled.split("\n")), f"{indent} */"]


def annotated(code: str, remark: str, indent: str = "", column: int = 0) -> list[str]:
    """A line of code with a comment beside it, or above it if there is no room."""
    if not remark:
        return wrap(indent + code)
    beside = f"{indent}{code.ljust(column)} /* {inert(remark)} */"
    return [beside] if len(beside) <= WIDTH else [*comment(remark, indent), *wrap(indent + code)]


def with_unit(unit: str, meaning: str) -> str:
    """The comment on a member."""
    return f"[{unit}] {meaning}" if unit else meaning


def string_literal(text: str) -> str:
    """The start of `text` as UTF-8 in a C string, with all but harmless characters in octal."""
    octets = text[:_LONGEST_STRING].encode("utf-8", "replace")
    spelled = [chr(octet) if _HARMLESS.match(chr(octet)) else f"\\{octet:03o}" for octet in octets]
    size = len(spelled) if len("".join(spelled)) <= _STRING_PIECE else _STRING_PIECE // 4
    pieces = ["".join(spelled[first : first + size]) for first in range(0, len(spelled), size or 1)]
    # MISRA wants a literal to end after an octal escape, unless another follows.
    pieces = [re.sub(r"(\\\d{3})(?=[^\\])", r'\1" "', piece) for piece in pieces]
    return f"\n{3 * INDENT}".join(f'"{piece}"' for piece in pieces or [""])


def wrap(line: str) -> list[str]:
    """Break a line of code at its loosest joints, aligning what follows with the open bracket."""
    margin = len(line) - len(line.lstrip())
    assigned = re.match(r"[^(]*?(?: [-+*/|&]?= |return )", line)
    hanging = assigned.end() if assigned and assigned.end() <= _DEEPEST_ALIGNMENT else margin + len(INDENT)
    joints = list(_joints(line))
    lines: list[str] = []
    shifts = {0: 0}  # How far the text from each break onward has moved sideways
    start = 0
    while len(line) + shifts[start] > WIDTH:
        fitting = [joint for joint in joints if start < joint[2] <= WIDTH - shifts[start]]
        if not fitting:
            break
        *_, end, bracket = min(fitting, key=lambda joint: (joint[0], joint[1], -joint[2]))
        lines.append(" " * (start + shifts[start]) + line[start:end])
        column = bracket + shifts[max(at for at in shifts if at <= bracket)] if bracket else hanging
        start = end + 1
        shifts[start] = (column if column <= _DEEPEST_ALIGNMENT else margin + 2 * len(INDENT)) - start
    return [*lines, " " * (start + shifts[start]) + line[start:]]


def _joints(line: str) -> Iterator[tuple[int, int, int, int]]:
    """Each space that may become a break: its depth, its rank, its place, and where its bracket opens."""
    opened: list[int] = []
    for place, character in enumerate(line):
        if character in "([":
            opened.append(place + 1)
        elif character in ")]":
            opened.pop()
        for rank, joint in enumerate(_BREAKS):
            if found := joint.match(line, place):
                yield len(opened), rank, place + found[0].index(" "), opened[-1] if opened else 0
