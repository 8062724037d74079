"""A replay's settings and its summary. `--json` prints the summary's fields under these names."""

from dataclasses import dataclass, field
from typing import Literal

from pydantic import BaseModel

from estimator.cell import Cell
from estimator.pack import Pack
from hil.logs import ReadOptions
from hil.pipeline.reference import Score


@dataclass(frozen=True)
class Settings:
    """Everything but the log that a result depends on."""

    cell: Cell
    pack: Pack = field(default_factory=Pack)
    dt_s: float = 0.1
    soc0: float | None = None
    ambient_c: float | None = None
    max_gap_s: float | None = None
    steps_per_row: int = 1
    reference_soc0: float | None = None
    reading: ReadOptions = field(default_factory=ReadOptions)
    soh0: float | None = None
    sleep_current_a: float = 0.0


class Throughput(BaseModel):
    """What went through the terminals, by the measured current."""

    discharged_ah: float
    charged_ah: float
    discharged_wh: float
    charged_wh: float
    """On a trip, this is the regeneration."""
    distance_km: float | None


class Episode(Throughput):
    """One trip or charge."""

    kind: Literal["trip", "charge"]
    start_s: float
    duration_s: float
    start_soc: float
    end_soc: float
    wh_per_km: float | None


class Summary(Throughput):
    log: str
    log_format: str
    cell: str
    pack: str
    dt_s: float
    steps: int
    duration_s: float
    start_unix_s: float | None = None
    """When the log begins, if it says."""
    key_offs: int
    start_soc: float
    final: dict[str, float | None]
    """The last step's estimates, by column."""
    voltage_rmse_v: float | None
    reference: Score | None
    flags: dict[str, int]
    """How many steps had each flag that was ever set."""
    episodes: list[Episode]
    notes: list[str]
    warnings: list[str]
