"""The table of CAN log formats. A text format is one pattern for its frame lines.

A pattern is read by both Python and polars, ignores case, and has `{id}` where the ID's digits go. Its groups
are `id` and `data` and, where the format has them, `time`, `bus`, `length` and `extended`.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

from hil.logs.can.lines import head_lines


@dataclass(frozen=True)
class Wrap:
    """A clock that starts again after `span`. A fall of more than `least_fall` is taken for that."""

    span: float
    least_fall: float
    name: str


@dataclass(frozen=True)
class Format:
    name: str
    library: Literal["asc", "blf", "mf4", "trc"] | None = None
    """Which reader of python-can reads it, if the pattern does not."""
    frame: str = ""
    fields: str = ""
    """The same groups for a line known to be a frame, if that lets polars find them without backtracking."""
    remark: str = ""
    """The lines that are rightly not data frames: headers, events, remote frames."""
    title: str = ""
    """A line that shows the format even if no frame follows."""
    needs_title: bool = False
    """Whether its frame lines alone could pass for a table of numbers."""
    stamps: Literal["number", "time of day", "date"] = "number"
    fraction_digits: int = 3
    """A time of day ends in a count of milliseconds, or with 4 of tenths of them, that may not be padded."""
    unit_s: float | None = 1.0
    """None if the format does not state it."""
    wrap: Wrap | None = None
    relative: bool = False
    """Whether each stamp counts from the line before."""
    base: int = 16
    wide_ids_extended: bool = False
    assumed: str = ""

    def pattern(self) -> str:
        """The pattern of a whole frame line."""
        return self._line(self.frame)

    def fields_pattern(self) -> str:
        return self._line(self.fields or self.frame)

    def _line(self, pattern: str) -> str:
        digits = "[0-9a-f]{1,8}" if self.base == 16 else "[0-9]{1,10}"
        return _compiled(pattern.replace("{id}", f"(?P<id>{digits})") + "$")

    def remark_pattern(self) -> str:
        return _compiled("|".join(part for part in ("$", "#~", self.title, self.remark) if part))


def _compiled(pattern: str) -> str:
    # ASCII classes keep the automaton that polars builds small.
    return "(?i)^" + f"~*(?:{pattern})".replace("~", r"[ \t]").replace(r"\d", "[0-9]")


_MIDNIGHT = Wrap(86_400.0, 43_200.0, "midnight")
_MINUTE = Wrap(60.0, 1.0, "the minute")
_32_BITS = Wrap(2.0**32, 2.0**32 - 60e6, "the end of a 32-bit counter")

# In these patterns ~ stands for a space or tab.
_NUMBER = r"(?P<time>-?\d+(?:[.,]\d*)?)"
_CLOCK = r"(?P<time>\d{1,4}:\d{1,2}:\d{1,2}:\d{1,6})"
_LENGTH = r"(?P<length>\d{1,2})"
_BYTES = r"(?P<data>(?:~+(?:0x)?[0-9a-f]{1,2})*)"
_REST = r"(?:~.*)?"

_CANDUMP = Format(
    "candump log",
    frame=rf"\({_NUMBER}\)~+(?P<bus>[!-}}]+)~+{{id}}#(?:#[0-9a-f])?(?P<data>(?:[0-9a-f]{{2}})*)"
    r"(?:_[0-9a-f])?(?:~+[rt]?)?",
    remark=r"\(.*#r",
    wide_ids_extended=True,
)
_SCREEN = rf"(?P<bus>[a-z][!-}}]*)~+(?:[rt]x~+[b-]~+[e-]~+)?{{id}}~+\[{_LENGTH}\]{_BYTES}{_REST}"
_CANDUMP_SCREEN = Format(
    "candump screen output", frame=rf"\({_NUMBER}\)~+{_SCREEN}", remark=".*remote", wide_ids_extended=True
)
_CRTD = Format(
    "CRTD",
    frame=rf"{_NUMBER}~+(?P<bus>\d*)[rt](?:11|(?P<extended>29))~+{{id}}{_BYTES}~*",
    remark=r"[0-9.]+~+\d*c[a-z]{2}",
    title=r"[0-9.]+~+\d*cxx~",
)
_BUSMASTER = Format(
    "BUSMASTER",
    frame=rf"{_CLOCK}~+[rt]x~+(?P<bus>\d+)~+(?:0x)?{{id}}~+(?:s|(?P<extended>x))(?:-?fd)?~+{_LENGTH}{_BYTES}~*",
    remark=r"\*\*\*|.*~[sx]r~",
    title=r"\*\*\*busmaster",
    stamps="time of day",
    wrap=_MIDNIGHT,
)
_MICROCHIP = Format(
    "Microchip CAN BUS Analyzer",
    frame=rf"{_NUMBER};[rt]x;(?:0x)?{{id}}(?P<extended>x)?;{_LENGTH}(?P<data>(?:;(?:0x)?[0-9a-f]{{1,2}})*);*~*",
    remark="//|[a-z]",
    title="microchip technology inc",
    unit_s=None,
)
_FIXED = (
    _CANDUMP,
    _CANDUMP_SCREEN,
    replace(_CANDUMP_SCREEN, frame=_SCREEN),
    replace(_CANDUMP_SCREEN, frame=rf"\((?P<time>\d{{4}}-\d\d-\d\d [0-9:.]+)\)~+{_SCREEN}", stamps="date"),
    _CRTD,
    _BUSMASTER,
    _MICROCHIP,
    Format(
        "CAN Hacker trace",
        frame=rf"{_NUMBER}\t(?P<bus>\d+)\t[0-9a-f]{{4,8}}\t{{id}}\t{_LENGTH}"
        r"(?P<data>(?:\t[0-9a-f]{2}(?: [0-9a-f]{2})*)?)" + _REST,
        title="@ text @",
        wrap=_MINUTE,
    ),
    Format(
        "CANHacker trace",
        frame=rf"(?P<time>\d\d[.,]\d{{3}}) +{{id}} +(?P<length>[0-8])(?P<data>(?: +[0-9a-f]{{2}})*){_REST}",
        title="time +id +dlc +data +comment",
        needs_title=True,
        wrap=_MINUTE,
    ),
    Format(
        "USB-CAN adapter table",
        frame=rf"\d+~*[a-z]+~+{_CLOCK}~+data frame~+(?:standard|(?P<extended>extend(?:ed)?)) frame~+"
        rf"(?:0x)?{{id}}~+{_LENGTH}{_BYTES}~*",
        remark=".*remote frame",
        title="no~+direction~+time scale",
        stamps="time of day",
        wrap=_MIDNIGHT,
    ),
    Format(
        "tab-separated adapter export",
        frame=rf"\d+\t(?P<bus>\d+)\t\d+\t[rt]x\t{_NUMBER}\t[^\t]*\t0x{{id}}\t{_LENGTH}"
        r"(?P<data>(?:\t(?:0x)?[0-9a-f]{2}(?: [0-9a-f]{2})*)?)" + _REST,
        title=r"parserflags\tch\tcounter",
        unit_s=None,
    ),
)
_BY_LIBRARY = (
    Format("Vector ASC", "asc", title=r"base~+(?:hex|dec)~+timestamps|begin~+triggerblock"),
    Format("Vector ASC", "asc", title=r"\d+\.\d+~+(?:\d+~+[0-9a-f]+x?~+[rt]x~+d~|canfd~+\d+~+[rt]x~)"),
    Format("PEAK TRC", "trc", title=r";\$fileversion=|\d+\)~+\d+(?:\.\d+)?~+[0-9a-f]{4,8}~+\d~"),
)
_BY_MARK = {
    b"LOGG\x90\0": Format("Vector BLF", "blf"),
    b"MDF     4": Format("ASAM MF4", "mf4"),
    b"UnFinMF 4": Format("ASAM MF4", "mf4"),
}
_LINES_TRIED = 200


def identify(head: bytes) -> Format | None:
    """The format of a log that starts with `head`, with the settings that its first lines show."""
    for mark, binary in _BY_MARK.items():
        if head.startswith(mark):
            return binary
    lines = head_lines(head)
    first = lines[:_LINES_TRIED]
    possible = [each for each in (*_FIXED, *_gvret()) if not each.needs_title or _has_title(each, first)]
    frames = {each: _count(each.pattern(), first) for each in possible}
    best = max(frames, key=frames.__getitem__)
    if frames[best] and 2 * (frames[best] + _count(best.remark_pattern(), first)) > len(first):
        return _adjusted(best, lines)
    for each in (*_BY_LIBRARY, best, *frames):
        if _has_title(each, first):
            return _adjusted(each, lines)
    return None


def _has_title(form: Format, lines: list[str]) -> bool:
    return bool(form.title and _count(_compiled(form.title), lines))


def _count(pattern: str, lines: list[str]) -> int:
    return sum(map(bool, map(re.compile(pattern).match, lines)))


def _gvret() -> Iterator[Format]:
    """As SavvyCAN writes it, then as spreadsheets and other loggers do. % stands for the separator."""
    flag = "(?:(?P<extended>true|1|wahr|vrai)|f(?:alse|alsch|aux)|0)"
    plain = r"(?P<time>-?\d+),{id},(?:(?P<extended>true)|false),(?:[rt]x,)?(?P<bus>\d+),"
    plain += r"(?P<length>0|[1-9]\d?)"
    common = Format("SavvyCAN/GVRET CSV", remark="[,; \t]*$|sep=", unit_s=None, wrap=_32_BITS)
    yield replace(
        common,
        frame=plain + "(?P<data>(?:,[0-9a-f]{2})*),?",
        fields=plain + "(?P<data>(?:,[0-9a-f,]*)?)",
        remark=f"{common.remark}|time stamp",
    )
    loose = (
        rf"{_NUMBER}%(?:0x)?{{id}}%{flag}%(?:[rt]x?%)?(?P<bus>\d+)%{_LENGTH}"
        r"(?P<data>(?:%(?:0x)?[0-9a-f]{1,2})*)(?:%.*)?~*"
    )
    for separator in (",", ";", r"\t", " *, *"):
        frame = loose.replace("[.,]", "[.]") if "," in separator else loose
        title = "time ?stamp%id%extended%(?:dir[a-z]*%)?(?:bus|channel)%(?:len|dlc)".replace("%", separator)
        yield replace(common, frame=frame.replace("%", separator), title=title, needs_title=True)


def _adjusted(found: Format, lines: list[str]) -> Format:
    text = "\n".join(lines).lower()
    if found.library == "asc":
        base = 10 if re.search(r"base\s+dec", text) else 16
        return replace(found, base=base, relative=bool(re.search(r"timestamps\s+relative", text)))
    if found.library:
        return found
    if (found is _BUSMASTER and "***dec***" in text) or (found is _MICROCHIP and ";0x" not in text):
        found = replace(found, base=10, frame=found.frame.replace("(?:0x)?[0-9a-f]{1,2}", r"\d{1,3}"))
    frames = list(filter(None, map(re.compile(found.pattern()).match, lines)))
    if found.stamps == "time of day":
        digits = max([3, *(len(frame["time"].rpartition(":")[2]) for frame in frames)])
        found = replace(found, fraction_digits=digits)
    if "***relative mode***" in text:
        return replace(found, relative=True, wrap=None)
    if found is _CRTD and all(frame["time"].isdigit() for frame in frames):
        return replace(found, unit_s=None)
    if (
        found.wide_ids_extended
        and frames
        and all(re.fullmatch("00000[0-7]..", each["id"]) for each in frames)
    ):
        padded = "IDs of 8 digits up to 7FF are standard IDs, padded: the first frames are all like that"
        return replace(found, wide_ids_extended=False, assumed=padded)
    return found
