"""The TOML files that users keep: finding, validating and writing them, the same way for every kind."""

import difflib
import re
import tomllib
import typing
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, Self, TypeVar

import tomli_w
from pydantic import BaseModel, ConfigDict, ModelWrapValidatorHandler, ValidationError, model_validator

from estimator.errors import InputError
from estimator.files import read_text

FORMAT = 1
_LIMIT_MB = 5
_PROBLEMS_SHOWN = 5
_STRING_OR_ODD_SPACE = re.compile(r"""("(?:\\.|[^"\\\n])*"|'[^'\n]*')|[\u00a0\u2000-\u200b\u202f]""")
# What a line that is not TOML most often has, and its remedy. The first that matches is given.
_SLIPS = {
    r"^\s*```": "Remove this line, which is Markdown.",
    r"[\u201c\u201d\u2018\u2019]": "Use straight quotes.",
    r"[\u2212\u2013]\d": "Use a plain hyphen as the minus sign.",
    r'"[^"]*\\': "Write a path with forward slashes, or in single quotes.",
    r"^\s*\w+\s*:": "Write key = value.",
    r"=\s*-?\d+,\d": "Use a decimal point, and no separator of thousands.",
    r"[=,\[]\s*-?\.\d": "Put a 0 before the decimal point.",
    r"=\s*-?[\d.]+\s*(?![eE][-+]?\d)[%°A-Za-z]": "Leave the unit out: the key's name gives it.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"=\s*(?!true|false|inf|nan)[A-Za-z]": "Put text in quotes.",
}


class Section(BaseModel):
    """A table of a stored file: unknown keys and non-finite numbers are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="wrap")
    @classmethod
    def _no_switch_for_a_number(cls, written: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        # `false`, meant as "off", would otherwise be read as a value of 0.
        section = validate(written)
        for key, value in written.items() if isinstance(written, dict) else ():
            if isinstance(value, bool) and type(getattr(section, key, None)) in (int, float):
                raise ValueError(
                    f"{key} takes a number, not {str(value).lower()}. Give one, or leave it out."
                )
        return section


class StoredFile(Section):
    """The top table of a stored file."""

    format: Literal[1] = 1


Model = TypeVar("Model", bound=BaseModel)


def bundled_names(folder: Path) -> list[str]:
    """The names of the TOML files that ship in `folder`."""
    return sorted(path.stem for path in folder.glob("*.toml"))


def suggestion(word: str, known: Iterable[str]) -> str:
    """' Did you mean ...?' with the nearest known word, or nothing."""
    nearest = difflib.get_close_matches(word.lower(), list(known), n=1)
    return f" Did you mean '{nearest[0]}'?" if nearest else ""


def find(name_or_path: str | Path, folder: Path, kind: str) -> Path:
    """The file that an option names: a bundled name in `folder`, or a path."""
    names = bundled_names(folder)
    if isinstance(name_or_path, str) and name_or_path in names:
        return folder / f"{name_or_path}.toml"
    path = Path(name_or_path)
    if path.is_file():
        return path
    raise InputError(
        f"{name_or_path}: no such {kind}.{suggestion(str(name_or_path), names)} "
        f"Give the path of a TOML file, or one of: {', '.join(names)}."
    )


def beside(folder: Path, name: str) -> str | Path:
    """The file that a stored file names, relative to that file; otherwise the name, as of a bundled one."""
    path = folder / name.replace("\\", "/")
    # The point in a generic cell's name, as in nmc:2.5Ah, starts no suffix.
    return path if path.suffix and not re.fullmatch(r"\w\w+:[^/\\]*ah", name, re.IGNORECASE) else name


def read_toml(path: Path, kind: str, newest: int = FORMAT) -> dict[str, Any]:
    """A stored file's tables, once its format is known to be readable."""
    text = read_text(path, kind, _LIMIT_MB)
    if not text.strip():
        raise InputError(f"{path}: is empty, and a {kind} starts with 'format = {FORMAT}'. Check the path.")
    try:
        tables = _parse(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not a valid TOML {kind}: {error}. {_remedy(text, error)}") from error
    version = tables.get("format")
    if type(version) is not int or version < 1:
        remedy = "Add it." if version is None else f"Write that in place of {version!r:.40}."
        raise InputError(f"{path}: a {kind} starts with the line 'format = {FORMAT}'. {remedy}")
    if version > newest:
        raise InputError(
            f"{path}: this {kind} has format {version}, and this cellgauge reads up to format {newest}. "
            "Upgrade cellgauge."
        )
    return tables


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        # Text copied from a web page has no-break spaces, which nobody can see to correct.
        return tomllib.loads(_STRING_OR_ODD_SPACE.sub(lambda found: found[1] or " ", text))


def _remedy(text: str, error: Exception) -> str:
    """The line that the parser stopped at, and what is likely wrong with it."""
    place = re.search(r"at line (\d+)", str(error))
    if not place:
        return "Correct that place."
    line = text.split("\n")[int(place[1]) - 1][:200]
    remedy = next((remedy for slip, remedy in _SLIPS.items() if re.search(slip, line)), "Correct that line.")
    shown = "".join(letter if letter.isprintable() else " " for letter in line.strip()[:80])
    return f"{remedy}\n  {shown}"


def validate(model: type[Model], tables: Mapping[str, Any], path: Path | str, kind: str) -> Model:
    """Check `tables` against `model`, reporting each problem by its key."""
    try:
        return model.model_validate(tables)
    except ValidationError as error:
        # A misspelt key also shows up as a missing one; the misspelling is the cause.
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        # A list's refused items also make it seem too short.
        parents = {problem["loc"][:-1] for problem in problems}
        problems = [each for each in problems if each["type"] != "too_short" or each["loc"] not in parents]
        lines = [_describe(model, problem) for problem in problems[:_PROBLEMS_SHOWN]]
        raise InputError(f"{path}: not a usable {kind}. Correct this:\n  " + "\n  ".join(lines)) from error


def load(model: type[Model], path: Path, kind: str) -> Model:
    """Read and validate one stored file."""
    return validate(model, read_toml(path, kind), path, kind)


def toml_text(document: Mapping[str, object]) -> str:
    """A document of plain keys and one level of tables, as text.

    A table of numbers keeps its rows, which no writer library offers.
    """
    lines = [_entry(key, value) for key, value in document.items() if not isinstance(value, Mapping)]
    for name, table in document.items():
        if isinstance(table, Mapping):
            lines += [f"\n[{name}]\n", *(_entry(key, value) for key, value in table.items())]
    return "".join(lines)


def _entry(key: str, value: object) -> str:
    if not isinstance(value, list | tuple) or any(isinstance(item, str) for item in value):
        return tomli_w.dumps({key: value})
    if any(isinstance(row, list | tuple) for row in value):
        return f"{key} = [\n" + "".join(f"    {_numbers(row)},\n" for row in value) + "]\n"
    return f"{key} = {_numbers(value)}\n"


def _numbers(value: object) -> str:
    return f"[{', '.join(map(repr, value))}]" if isinstance(value, list | tuple) else repr(value)


def _describe(model: type[BaseModel], problem: Mapping[str, Any]) -> str:
    place = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in problem["loc"])[1:]
    if problem["type"] == "extra_forbidden":
        *tables, key = problem["loc"]
        return f"{place}: unknown key.{suggestion(str(key), _keys_at(model, tables))}"
    if problem["type"] == "missing":
        return f"{place}: this key is missing."
    message = str(problem["msg"]).removeprefix("Value error, ")
    if problem["type"] != "value_error" and isinstance(problem["input"], int | float | str):
        message += f" (it is {problem['input']!r:.40})"
    return f"{place}: {message}" if place else message


def _keys_at(model: type[BaseModel], place: list[str | int]) -> set[str]:
    models = [model]
    for part in place:
        fields = [known.model_fields[part] for known in models if part in known.model_fields]
        # Indices, free keys and union tags name no field, and leave the table as it is.
        models = [inner for field in fields for inner in _models_in(field.annotation)] or models
    return {field.alias or name for known in models for name, field in known.model_fields.items()}


def _models_in(annotation: object) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _models_in(argument)
