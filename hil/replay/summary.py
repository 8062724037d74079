"""What a replay found. `--json` prints these fields under these names."""

from typing import Literal

from pydantic import BaseModel

from hil.pipeline.reference import Score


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
