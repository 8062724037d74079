"""The table of CAN log formats. A text format is one pattern for its frame lines.

A pattern is read by both Python and polars, ignores case, and has `{id}` where the ID's digits go. Its groups
are `id` and `data` and, where the format has them, `time`, `bus`, `length`, `extended` and `number`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

UNITS_S = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0}
NEVER = 99
GVRET = "SavvyCAN/GVRET CSV"

_FD_LENGTHS = np.array([*range(9), 12, 16, 20, 24, 32, 48, 64])


@dataclass(frozen=True)
class Wrap:
    """A clock that starts again after `span`. A fall of more than `least_fall` is taken for that."""

    span: float
    least_fall: float
    name: str


@dataclass(frozen=True)
class Format:
    name: str
    library: Literal["asc", "blf", "mf4"] | None = None
    """Which reader of python-can reads it, if the pattern does not."""
    frame: str = ""
    remark: str = ""
    """The lines that are rightly not data frames: headers, events, remote frames."""
    title: str = ""
    """A line that shows the format even if no frame follows."""
    needs_title: bool = False
    """Whether its frame lines alone could pass for a table of numbers."""
    stamps: Literal["number", "time of day", "date", "end of a date"] = "number"
    fraction_digits: int = 3
    """A time of day ends in a count of milliseconds, or with 4 of tenths of them, that may not be padded."""
    first_date: str = ""
    date_start: str = ""
    """For the end of a date: the log's first as YYYYMMDDhhmmsskkk, and the part that stamps leave out."""
    origin_s: float | None = None
    """If given, stamps are milliseconds since this Unix time."""
    unit: str = "s"
    unit_is_sure: bool = True
    """False if `unit` is only that of the format's own tool, and other tools write the format too."""
    wrap: Wrap | None = None
    relative: bool = False
    """Whether each stamp counts from the line before."""
    base: int = 16
    data: Literal["digits", "base64"] = "digits"
    length_is_code: bool = False
    extended_digits: int = NEVER
    """An ID with this many digits is extended, however small it is."""
    bus: str = ""
    """The bus of a line that names none."""
    assumed: str = ""
    fault: str = ""
    """Why this file of the format cannot be read."""

    def pattern(self) -> str:
        """The pattern of a whole frame line."""
        digits = "[0-9a-f]{1,8}" if self.base == 16 else "[0-9]{1,10}"
        return compiled(self.frame.replace("{id}", f"(?P<id>{digits})") + "$")

    def remark_pattern(self) -> str:
        return compiled("|".join(part for part in ("$", "#~", self.title, self.remark) if part))

    def data_length(self, written: Any, held: Any) -> Any:
        """The bytes that a frame should have, from its `length` and those it holds; numbers or arrays."""
        if not self.length_is_code:
            return written
        return np.where(held > 8, _FD_LENGTHS.take(written, mode="clip"), np.minimum(written, 8))[()]


def compiled(pattern: str) -> str:
    """A pattern of this table as a regular expression for the start of a line."""
    # ASCII classes keep the automaton that polars builds small.
    return "(?i)^" + f"~*(?:{pattern})".replace("~", r"[ \t]").replace(r"\d", "[0-9]")


MIDNIGHT = Wrap(86_400.0, 43_200.0, "midnight")
MINUTE = Wrap(60.0, 1.0, "the minute")
_32_BITS = Wrap(2.0**32, 2.0**32 - 60e6, "the end of a 32-bit counter")

# In these patterns ~ stands for a space or tab.
_NUMBER = r"(?P<time>-?\d+(?:[.,]\d*)?)"
_CLOCK = r"(?P<time>\d{1,4}:\d{1,2}:\d{1,2}:\d{1,6})"
_LENGTH = r"(?P<length>\d{1,2})"
_BYTES = r"(?P<data>(?:~+(?:0x)?[0-9a-f]{1,2})*)"
_REST = r"(?:~.*)?"

_CANDUMP = Format(
    "candump log",
    frame=rf"\({_NUMBER}\)~+(?P<bus>[!-}}]{{1,128}})~+{{id}}#(?:#[0-9a-f])?(?P<data>(?:[0-9a-f]{{2}})*)"
    r"(?:_[0-9a-f])?(?:~+[rt]?)?",
    remark=r"\(.*#r",
    extended_digits=8,
)
_SCREEN = rf"(?P<bus>[a-z][!-}}]{{0,127}})~+(?:[rt]x~+[b-]~+[e-]~+)?{{id}}~+\[{_LENGTH}\]{_BYTES}{_REST}"
_CANDUMP_SCREEN = Format(
    "candump screen output", frame=rf"\({_NUMBER}\)~+{_SCREEN}", remark=".*remote", extended_digits=8
)
CRTD = Format(
    "CRTD",
    frame=rf"{_NUMBER}~+(?P<bus>\d{{0,9}})[rt](?:11|(?P<extended>29))~+{{id}}{_BYTES}~*",
    remark=r"[0-9.]+~+\d*c[a-z]{2}",
    title=r"[0-9.]+~+\d*cxx~",
)
BUSMASTER = Format(
    "BUSMASTER",
    frame=rf"{_CLOCK}~+[rt]x~+(?P<bus>\d{{1,9}})~+(?:0x)?{{id}}~+(?:s|(?P<extended>x))(?:-?fd)?~+{_LENGTH}{_BYTES}~*",
    remark=r"\*\*\*|.*~[sx]r~",
    title=r"\*\*\*busmaster",
    stamps="time of day",
    wrap=MIDNIGHT,
)
MICROCHIP = Format(
    "Microchip CAN BUS Analyzer",
    frame=rf"{_NUMBER};[rt]x;(?:0x)?{{id}}(?P<extended>x)?;{_LENGTH}(?P<data>(?:;(?:0x)?[0-9a-f]{{1,2}})*);*~*",
    remark="//|[a-z]",
    title="microchip technology inc",
    unit="ms",
    unit_is_sure=False,
)

# PEAK TRC, by the letters that its header gives to the columns. Versions before 2.0 do not list theirs.
_PEAK = Format(
    "PEAK TRC",
    remark=r";|.*~(?:rtr|rr|st|ec|er|ev|xl|pe|ol|en|warng|error|ffffffff)\b|.*~\d{3,4}(?:~+[0-9a-f]{2}){65}",
    title=r";\$fileversion=",
    origin_s=0.0,
    extended_digits=5,
    bus="1",
)
_PEAK_COLUMNS = {
    "N": r"(?P<number>\d+)\)?",
    "O": _NUMBER,
    "T": "(?:dt|fd|fb|fe|bi)",
    "B": r"(?P<bus>\d{1,9})",
    "I": "{id}",
    "d": "[rt]x",
    "l": _LENGTH,
    "L": _LENGTH,
}
_PEAK_DATA = r"(?P<data>(?:~+[0-9a-f]{2})*)~*"
_PEAK_1 = rf"(?P<number>\d+)\)~+{_NUMBER}~+(?:(?:(?P<bus>\d{{1,9}})~+)?[rt]x~+)?"
_PEAK_1 += rf"{{id}}~+(?:-~+)?{_LENGTH}{_PEAK_DATA}"


def peak_with_columns(letters: list[str]) -> Format | None:
    """Version 2.0 or later."""
    if (
        len(set(letters)) < len(letters)
        or sum(map(letters.count, "OIlL")) < 3
        or not {"O", "I"} < set(letters)
    ):
        return None
    columns = [
        "\\d+" if letter == "L" and "l" in letters else _PEAK_COLUMNS.get(letter, "[!-}]+")
        for letter in letters[:-1]
    ]
    return replace(_PEAK, frame="~+".join(columns) + _PEAK_DATA, length_is_code="l" not in letters)


def _gvret() -> Iterator[Format]:
    """As SavvyCAN writes it, then as spreadsheets and other loggers do. % stands for the separator."""
    flag = "(?:(?P<extended>true|1|wahr|vrai)|f(?:alse|alsch|aux)|0)"
    plain = r"(?P<time>-?\d+),{id},(?:(?P<extended>true)|false),(?:[rt]x,)?(?P<bus>\d{1,9}),"
    plain += r"(?P<length>0|[1-9]\d?)"
    common = Format(GVRET, remark="[,; \t]*$|sep=", unit="us", unit_is_sure=False, wrap=_32_BITS)
    yield replace(
        common,
        frame=plain + "(?P<data>(?:,[0-9a-f]{2})*),?",
        remark=f"{common.remark}|time stamp",
    )
    loose = (
        rf"{_NUMBER}%(?:0x)?{{id}}%{flag}%(?:[rt]x?%)?(?P<bus>\d{{1,9}})%{_LENGTH}"
        r"(?P<data>(?:%(?:0x)?[0-9a-f]{1,2})*)(?:%.*)?~*"
    )
    for separator in (",", ";", r"\t", " *, *"):
        frame = loose.replace("[.,]", "[.]") if "," in separator else loose
        title = "time ?stamp%id%extended%(?:dir[a-z]*%)?(?:bus|channel)%(?:len|dlc)".replace("%", separator)
        yield replace(common, frame=frame.replace("%", separator), title=title, needs_title=True)


FIXED = (
    _CANDUMP,
    _CANDUMP_SCREEN,
    replace(_CANDUMP_SCREEN, frame=_SCREEN),
    replace(_CANDUMP_SCREEN, frame=rf"\((?P<time>\d{{4}}-\d\d-\d\d [0-9:.]+)\)~+{_SCREEN}", stamps="date"),
    CRTD,
    BUSMASTER,
    MICROCHIP,
    Format(
        "CAN Hacker trace",
        frame=rf"{_NUMBER}\t(?P<bus>\d{{1,9}})\t[0-9a-f]{{4,8}}\t{{id}}\t{_LENGTH}"
        r"(?P<data>(?:\t[0-9a-f]{2}(?: [0-9a-f]{2})*)?)" + _REST,
        title="@ text @",
        wrap=MINUTE,
    ),
    Format(
        "CANHacker trace",
        frame=rf"(?P<time>\d\d[.,]\d{{3}}) +{{id}} +(?P<length>[0-8])(?P<data>(?: +[0-9a-f]{{2}})*){_REST}",
        title="time +id +dlc +data +comment",
        needs_title=True,
        wrap=MINUTE,
    ),
    Format(
        "USB-CAN adapter table",
        frame=rf"\d+~*[a-z]+~+{_CLOCK}~+data frame~+(?:standard|(?P<extended>extend(?:ed)?)) frame~+"
        rf"(?:0x)?{{id}}~+{_LENGTH}{_BYTES}~*",
        remark=".*remote frame",
        title="no~+direction~+time scale",
        stamps="time of day",
        wrap=MIDNIGHT,
    ),
    Format(
        "tab-separated adapter export",
        frame=rf"\d+\t(?P<bus>\d{{1,9}})\t\d+\t[rt]x\t{_NUMBER}\t[^\t]*\t0x{{id}}\t{_LENGTH}"
        r"(?P<data>(?:\t(?:0x)?[0-9a-f]{2}(?: [0-9a-f]{2})*)?)" + _REST,
        title=r"parserflags\tch\tcounter",
        unit="ms",
        unit_is_sure=False,
    ),
    replace(_PEAK, frame=_PEAK_1, length_is_code=True),
    *_gvret(),
)
BY_LIBRARY = (
    Format("Vector ASC", "asc", title=r"base~+(?:hex|dec)~+timestamps|begin~+triggerblock"),
    Format("Vector ASC", "asc", title=r"\d+\.\d+~+(?:\d+~+[0-9a-f]+x?~+[rt]x~+d~|canfd~+\d+~+[rt]x~)"),
)
BY_MARK = {
    b"LOGG\x90\0": Format("Vector BLF", "blf"),
    b"MDF     4": Format("ASAM MF4", "mf4"),
    b"UnFinMF 4": Format("ASAM MF4", "mf4"),
}


class _Delimited(NamedTuple):
    """A format whose header names its columns. % stands for the separator."""

    format: Format
    needed: dict[str, str]
    optional: dict[str, str]


_SECONDS = r"(?P<time>-?\d+(?:[.,]\d*)?(?:e[-+]?\d{1,3})?)"
_FLAG = "(?:(?P<extended>1)|0)"
_HEX = "(?P<data>(?:[0-9a-f]{2})*)"
_CHANNEL = r"(?P<bus>\d{1,9})"
_DELIMITED = (
    _Delimited(
        Format("python-can CSV", data="base64", remark="[^%]*%[^%]*%[01]%(?:1%|0%1%)"),
        {"timestamp": _SECONDS, "arbitration_id": "(?:0x)?{id}", "data": "(?P<data>[0-9a-z+/=]*)"},
        {"extended": _FLAG, "remote": "0", "error": "0", "dlc": _LENGTH},
    ),
    _Delimited(
        Format("CANedge CSV", remark=r".*%1%~*$"),
        {"timestampepoch": _SECONDS, "id": "{id}", "databytes": _HEX},
        {"buschannel": _CHANNEL, "ide": _FLAG, "datalength": _LENGTH, "rtr": "0"},
    ),
    _Delimited(
        Format("CSV of MF4 frames", base=10),
        {"timestamps": _SECONDS, "id": "{id}", "databytes": r"\[(?P<data>[ 0-9]*)\]"},
        {"buschannel": _CHANNEL, "ide": _FLAG, "datalength": _LENGTH},
    ),
    _Delimited(
        Format("CLX000 log", stamps="end of a date"),
        {
            "timestamp": r"(?P<time>\d[^%]{2,29})",
            "type": "(?:(?P<extended>[19])|[08])",
            "id": "{id}",
            "data": _HEX,
        },
        {"length": _LENGTH},
    ),
)


def delimited(names: list[str], separator: str) -> Format | None:
    """The format with these columns, in this order."""
    escaped = rf"\x{ord(separator):02x}"
    for form, needed, optional in _DELIMITED:
        if all(names.count(name) == 1 for name in needed) and all(names.count(name) < 2 for name in optional):
            frame = "~*%~*".join((needed | optional).get(name, "[^%]*") for name in names) + "[ %]*"
            frame = frame.replace("[.,]", "[.]") if separator == "," else frame
            frame = frame.replace("~*%~*", "%") if separator.isspace() else frame
            remark = "|".join(filter(None, (form.remark, ".*timestamp|sep=|[ %]*$")))
            return replace(form, frame=frame.replace("%", escaped), remark=remark.replace("%", escaped))
    return None
