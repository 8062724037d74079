"""A run of CAN data frames as columns: what every log format is read into."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray

from estimator.arrays import Floats
from hil.signals.batch import Batch
from hil.signals.rules import FrameRule

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Frames:
    """Frames in file order."""

    stamp: Floats
    """In the file's unit."""
    bus: NDArray[np.bytes_]
    """As the file names it; empty if it names none."""
    key: NDArray[np.int64]
    """The ID, plus EXTENDED if it is."""
    length: NDArray[np.int64]
    data: NDArray[np.uint8]
    """A row for each byte number and a column for each frame, padded with zeros."""

    @classmethod
    def of(cls, rows: Sequence[tuple[float, str, int, bytes]]) -> "Frames":
        """From each frame's stamp, bus, key and data."""
        stamps, buses, keys, payloads = zip(*rows, strict=True)
        lengths = np.fromiter(map(len, payloads), np.int64)
        width = max(int(lengths.max()), 1)
        data = np.array(payloads, f"S{width}").view(np.uint8).reshape(-1, width).T
        return cls(np.array(stamps, float), np.array(buses, "S"), np.array(keys, np.int64), lengths, data)

    def __len__(self) -> int:
        return len(self.stamp)

    def __getitem__(self, chosen: slice | NDArray[np.bool_ | np.intp]) -> "Frames":
        columns = [getattr(self, column.name) for column in fields(self)]
        if isinstance(chosen, slice):
            return Frames(*(column[..., chosen] for column in columns))
        if chosen.dtype == bool and chosen.all():
            return self
        places = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        return Frames(*(column.take(places, axis=-1) for column in columns))

    def at(self, stamp: Floats) -> "Frames":
        return replace(self, stamp=stamp)

    def on_bus(self, bus: str | None) -> Mask:
        # Bytes compare slowly one by one, and most logs have a single bus.
        name, whole = (bus or "").encode(), self.bus.tobytes()
        if whole == name.ljust(self.bus.itemsize, b"\0") * len(self):
            return np.ones(len(self), bool)
        return np.asarray(self.bus == name)

    def of_rule(self, rule: FrameRule) -> Mask:
        return np.asarray(rule.matches(self.key) & self.on_bus(rule.bus))

    def buses(self) -> list[str]:
        """The buses, in the order in which they first appear."""
        names, firsts = np.unique(self.bus, return_index=True)
        return [name.decode() for name in names[firsts.argsort()]]

    def by_id(self) -> dict[tuple[str, int], NDArray[np.intp]]:
        """The places of the frames of each bus and key."""
        names, buses = np.unique(self.bus, return_inverse=True)
        ids = (buses << 32) | self.key
        order = ids.argsort(kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(ids[order])) + 1) if len(self) else []
        return {(names[buses[each[0]]].decode(), int(self.key[each[0]])): each for each in groups}

    def batch(self, width: int, places: NDArray[np.intp] | None = None) -> Batch:
        """The first `width` bytes of all frames, or of those at `places`, ready to decode."""
        data, lengths = self.data[:width], self.length
        if places is not None:
            data, lengths = data.take(places, axis=1), lengths.take(places)
        return Batch(_widened(data, width).astype(np.int64, order="C"), lengths)


def joined(chunks: Iterable[Frames]) -> Frames:
    parts = list(chunks)
    if len(parts) == 1:
        return parts[0]
    width = max(len(part.data) for part in parts)
    parts = [replace(part, data=_widened(part.data, width)) for part in parts]
    return Frames(
        *(np.concatenate([getattr(part, each.name) for part in parts], -1) for each in fields(Frames))
    )


def matching(rules: Sequence[FrameRule], keys: NDArray[np.int64]) -> Mask:
    """Which of `keys` any of the rules is for."""
    return np.asarray(np.logical_or.reduce([rule.matches(keys) for rule in rules]))


def _widened(data: NDArray[np.uint8], width: int) -> NDArray[np.uint8]:
    return data if len(data) == width else np.pad(data, ((0, width - len(data)), (0, 0)))
