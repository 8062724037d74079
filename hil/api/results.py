"""What the calls' results share: figures as `--json` gives them, a report, and a view in a notebook."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from estimator.files import check_outputs
from hil.api.options import PathLike, as_path

if TYPE_CHECKING:
    from hil.report.page import Page


class Figures(dict[str, Any]):
    """A JSON object whose keys are also attributes: `summary["final"]["soc"]` or `summary.final.soc`."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"there is no figure '{name}'. There are: {', '.join(self)}")
        return self[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self]


def plain(value: object) -> Any:
    """A value as strict JSON holds it: a mapping becomes `Figures`, and a number that is not finite None."""
    if isinstance(value, Mapping):
        return Figures({str(key): plain(item) for key, item in value.items()})
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


class Reported(ABC):
    """A result that has a report, and shows its main parts at a prompt and in a notebook."""

    _inputs: Sequence[Path] = ()
    """The files that it was made from, which its report must not replace."""

    @abstractmethod
    def _page(self) -> "Page": ...

    def report(self, path: PathLike) -> Path:
        """Write the offline HTML report that `--report` writes."""
        target = as_path("report", path)
        check_outputs([target], self._inputs)
        self._page().write(target)
        return target

    def __repr__(self) -> str:
        return self._page().as_text()

    def _repr_html_(self) -> str:
        return self._page().as_fragment()
