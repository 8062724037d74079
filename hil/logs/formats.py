"""The table of log formats, each recognised by its content."""

from pathlib import Path

import numpy as np
import polars as pl

from hil.logs import matlab
from hil.logs.log import Log, ReadOptions
from hil.logs.ordering import rechunked
from hil.logs.streams import read_head
from hil.samples import OPTIONAL, REQUIRED


def open_by_content(path: Path, options: ReadOptions) -> Log:
    head = read_head(path)
    if matlab.recognise(head, path):
        return matlab.open_matlab(path, options)
    frame = pl.read_parquet(path) if head.startswith(b"PAR1") else pl.read_csv(path, infer_schema=False)
    samples = {name: np.full(len(frame), np.nan) for name in REQUIRED} | {
        name: frame[name].cast(pl.Float64).to_numpy()
        for name in (*REQUIRED, *OPTIONAL, "link_flags")
        if name in frame.columns
    }
    return Log(path, "canonical", lambda: rechunked([samples], options.chunk_rows))
