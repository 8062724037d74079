"""One offline HTML file: headline figures, notes, tables and plots, in the house style.

Every string is shown as text, inside plots too, so callers escape nothing and can use no markup.
"""

import html
import json
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

import jinja2
import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

from estimator.files import write_text
from hil.report.plots import HOUSE_STYLE
from hil.text import printable

Tone = Literal["plain", "good", "bad"]

_OWN_MARKUP = ("hovertemplate", "texttemplate", "bdata")  # Never build these from a file's text


class Page:
    """Headlines come first, then warnings and notes, then the rest in the order it was added."""

    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title, self._subtitle = title, subtitle
        self._headlines: list[dict[str, str]] = []
        self._warnings: list[str] = []
        self._notes: list[str] = []
        self._blocks: list[dict[str, Any]] = []

    def headline(self, label: str, value: str, detail: str = "", tone: Tone = "plain") -> None:
        """A large figure at the top, as in ('Final SOC', '41.2 %', 'sigma 0.6')."""
        self._headlines.append({"label": label, "value": value, "detail": detail, "tone": tone})

    def warn(self, text: str) -> None:
        self._warnings.append(text)

    def note(self, text: str) -> None:
        self._notes.append(text)

    def text(self, title: str, paragraph: str) -> None:
        """A section of prose."""
        self._blocks.append({"title": title, "caption": paragraph})

    def table(
        self, title: str, header: Sequence[str], rows: Iterable[Sequence[object]], caption: str = ""
    ) -> None:
        """A table of cells that are already formatted. Columns of numbers are set flush right."""
        cells = [[str(cell) for cell in row] for row in rows]
        numeric = [all(map(_is_number, column)) for column in zip(*cells, strict=True)]
        table = {"header": header, "rows": cells, "numeric": numeric}
        self._blocks.append({"title": title, "caption": caption, "table": table})

    def figure(self, title: str, figure: go.Figure, caption: str = "") -> None:
        """Any plotly figure; `hil.report.plots` makes the usual ones. One with no curve is left out."""
        if not figure.data:
            return
        plain = json.loads(figure.to_json())
        plain["layout"]["template"] = HOUSE_STYLE
        self._blocks.append({"title": title, "caption": caption, "figure": _as_text(plain)})

    def render(self) -> str:
        """The whole page."""
        plotly = get_plotlyjs() if any("figure" in block for block in self._blocks) else ""
        return self._filled("page.html", plotly=plotly, version=version("cellgauge"))

    def write(self, path: Path) -> None:
        """Replace `path` atomically."""
        write_text(path, self.render())

    def as_fragment(self) -> str:
        """The main parts, for a notebook: light, and with no script."""
        return self._filled("fragment.html")

    def as_text(self) -> str:
        """The title, headlines and warnings, for a prompt."""
        label, value = (
            max((len(each[key]) for each in self._headlines), default=0) for key in ("label", "value")
        )
        lines = [": ".join(filter(None, (self._title, self._subtitle)))]
        lines += [
            f"  {each['label']:{label}}  {each['value']:{value}}  {each['detail']}"
            for each in self._headlines
        ]
        lines += [f"warning: {warning}" for warning in self._warnings]
        return printable("\n".join(line.rstrip() for line in lines))

    def _filled(self, template: str, **more: object) -> str:
        loader = jinja2.FileSystemLoader(Path(__file__).parent)
        environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, finalize=_finalize)
        return environment.get_template(template).render(
            title=self._title,
            subtitle=self._subtitle,
            headlines=self._headlines,
            warnings=self._warnings,
            notes=self._notes,
            blocks=self._blocks,
            **more,
        )


def _finalize(value: object) -> object:
    return printable(value) if type(value) is str else value


def _is_number(cell: str) -> bool:
    """Whether a cell is a number with at most a unit after it, or stands for a missing one."""
    words = cell.split()
    return len(words) <= 2 and not any(character.isalpha() for character in "".join(words[:1]))


def _as_text(value: Any) -> Any:
    """Escape a figure's strings, as plotly reads links and other tags in its labels."""
    if isinstance(value, dict):
        return {key: item if key in _OWN_MARKUP else _as_text(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_as_text(item) for item in value]
    return html.escape(printable(value), quote=False) if isinstance(value, str) else value
