"""A column's header, split into a name and a unit."""

import re
from dataclasses import dataclass
from functools import cached_property

from hil.signals.units import squashed, units_of

# Not at the very start, where brackets are part of the name, as in '(Q-Qo)/mA.h'.
_BRACKETED = re.compile(r"(?!^)[(\[{]([^()\[\]{}]*)[)\]}]")
_LAST_WORD = re.compile(r"(.*[^\W_]>?)(?:[\s_/,#.-]+)(\S+)")


@dataclass(frozen=True)
class Header:
    index: int
    text: str
    unit_below: str = ""
    """What a row of units under the headers gives."""
    group: str = ""
    """The device that a row above the headers names, where the headers alone repeat."""

    @property
    def full_text(self) -> str:
        return f"{self.group} {self.text}".strip()

    @cached_property
    def key(self) -> str:
        """The whole header, however it is spelt."""
        return squashed(self.text)

    @cached_property
    def name(self) -> str:
        """The key without any bracketed unit."""
        return squashed(_BRACKETED.sub("", self.text))

    @cached_property
    def stated_unit(self) -> str:
        """The unit in brackets or on the row below, known or not."""
        written = next(reversed(_BRACKETED.findall(self.text)), self.unit_below.strip("()[]{} "))
        return written.strip().removeprefix("in ") if squashed(written) else ""

    def readings(self, quantity: str) -> list[tuple[str, str]]:
        """The ways to take this header as a name and a unit of `quantity`, as in 'I/mA' or 'timeMs'."""
        bare = _BRACKETED.sub("", self.text).strip()
        last_word = _LAST_WORD.fullmatch(bare)
        found = [(self.name, self.stated_unit)]
        for spelling in units_of(quantity):
            if not self.name.endswith(spelling):
                continue
            name = self.name.removesuffix(spelling)
            # 'Tf' is not T in °F, though 'T/F' is.
            if len(name) > 2 or (last_word and len(squashed(last_word[1])) >= len(name)):
                unit = self.stated_unit or spelling
                found += [(name, unit), (name.removesuffix("in"), unit)]
        return found

    def unit(self, quantity: str) -> str:
        """The unit that the header gives in brackets, below, or as a word of its own at the end."""
        last_word = _LAST_WORD.fullmatch(self.text)
        trailing = last_word[2] if last_word and squashed(last_word[2]) in units_of(quantity) else ""
        return self.stated_unit or ("" if trailing.isdigit() else trailing)
