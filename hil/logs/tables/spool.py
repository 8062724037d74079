"""Rows put in another order by way of a temporary file, so that memory does not grow with their number."""

import io
import tempfile
import weakref
from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from estimator.errors import OutputError

_BLOCK_ROWS = 4096
_WINDOW_BLOCKS = 32

Key = tuple[int, int]


class Spool:
    """Frames on disk. The file has no name, and goes when the spool does."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def put(self, frame: pl.DataFrame) -> Key:
        content = io.BytesIO()
        # The oldest layout writes a slice's own strings, and not the whole buffer that it points into.
        frame.write_ipc_stream(content, compression="lz4", compat_level=pl.CompatLevel.oldest())
        try:
            key = self._file.seek(0, io.SEEK_END), self._file.write(content.getbuffer())
            self._file.flush()
        except OSError as error:
            raise OutputError(
                f"{tempfile.gettempdir()}: cannot write the temporary file that puts the rows in order: "
                f"{error.strerror}. Free some space, or set TMPDIR to another folder."
            ) from error
        return key

    def get(self, key: Key) -> pl.DataFrame:
        self._file.seek(key[0])
        return pl.read_ipc_stream(self._file.read(key[1]))


def backwards(frames: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """The last row first."""
    spool = Spool()
    for key in reversed([spool.put(frame) for frame in frames]):
        yield spool.get(key).reverse()


class SortedByTime:
    """Rows sorted by their finite `time_s`. Those that share a stamp keep their order, and stay together."""

    def __init__(self, frames: Iterable[pl.DataFrame]) -> None:
        self._spool = Spool()
        self._keys: list[Key] = []
        spans = []
        for frame in frames:
            for block in frame.sort("time_s", maintain_order=True).iter_slices(_BLOCK_ROWS):
                self._keys.append(self._spool.put(block))
                spans.append((block["time_s"][0], block["time_s"][-1]))
        self._first_s, self._last_s = np.reshape(spans, (-1, 2)).T
        self.start_s = float(min(self._first_s, default=0.0))

    def __iter__(self) -> Iterator[pl.DataFrame]:
        edges_s = np.unique(np.sort(self._first_s)[::_WINDOW_BLOCKS])
        for start_s, end_s in zip(edges_s, [*edges_s[1:], np.inf], strict=False):
            inside = pl.col("time_s").is_between(start_s, end_s, closed="left")
            blocks = np.flatnonzero((self._first_s < end_s) & (self._last_s >= start_s))
            parts = [self._spool.get(self._keys[block]).filter(inside) for block in blocks]
            yield pl.concat(parts).sort("time_s", maintain_order=True)
