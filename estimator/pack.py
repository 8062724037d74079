"""How cells are wired into a pack."""

import re
from dataclasses import dataclass

from estimator.errors import InputError


@dataclass(frozen=True)
class Pack:
    """`series` groups of `parallel` equal cells."""

    series: int = 1
    parallel: int = 1

    def __post_init__(self) -> None:
        if self.series < 1 or self.parallel < 1:
            raise InputError(f"pack '{self}': both counts must be at least 1, as in 96s2p.")

    @classmethod
    def parse(cls, text: "str | Pack") -> "Pack":
        """Read '96s2p', or '96s' for a single string."""
        if isinstance(text, Pack):
            return text
        match = re.fullmatch(r"(\d{1,5})s(?:(\d{1,5})p)?", str(text).replace(" ", "").lower())
        if match is None:
            raise InputError(f"pack '{text}': give cells in series and in parallel, as in 96s2p.")
        return cls(int(match[1]), int(match[2] or 1))

    @property
    def cells(self) -> int:
        return self.series * self.parallel

    def __str__(self) -> str:
        return f"{self.series}s{self.parallel}p"
