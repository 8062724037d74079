"""The health of a pack, at pack level, as the command reports it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimator.arrays import Floats
from estimator.cell import Cell
from estimator.health.history import Period, trend
from estimator.health.spread import Spread
from estimator.pack import Pack

FIGURES = (
    "capacity_ah",
    "capacity_sigma_ah",
    "soh",
    "resistance_scale",
    "resistance_scale_sigma",
    "round_trip_efficiency",
    "voltage_rmse_v",
)
TRENDING = ("capacity_ah", "resistance_scale", "round_trip_efficiency")
SIGMAS = {"capacity_ah": "capacity_sigma_ah", "resistance_scale": "resistance_scale_sigma"}
SPANS = {"per_year": ("days", 365.25), "per_100_cycles": ("equivalent_cycles", 100.0)}


@dataclass(frozen=True)
class Health:
    """What the logs show. A figure that they do not show is NaN."""

    cell: Cell
    pack: Pack
    logs: list[str]
    periods: list[Period]
    equivalent_cycles: float
    warnings: list[str]
    start_unix_s: float | None = None
    """When the first trip began, if every log has a date."""

    @property
    def rated_ah(self) -> float:
        return self.cell.capacity_ah * self.pack.parallel

    @property
    def latest(self) -> Period | None:
        """The newest period that shows a capacity; failing that, the newest."""
        telling = [period for period in self.periods if period.shows_capacity] or self.periods
        return telling[-1] if telling else None

    @property
    def cells(self) -> Spread | None:
        """Each cell, from the newest period that has their voltages."""
        return next((period.cells for period in reversed(self.periods) if period.cells), None)

    def figures(self, period: Period | None) -> dict[str, float]:
        """`FIGURES` for one period."""
        if period is None:
            return dict.fromkeys(FIGURES, math.nan)
        condition = period.condition
        soh = condition.soh if period.shows_capacity else math.nan
        scale = condition.resistance_scale if period.shows_resistance else math.nan
        capacity_ah = soh * self.rated_ah
        values = (
            capacity_ah,
            capacity_ah * condition.soh_sigma,
            soh,
            scale,
            scale * condition.resistance_sigma,
            condition.efficiency,
            condition.voltage_rmse_v,
        )
        return dict(zip(FIGURES, values, strict=True))

    def history(self) -> dict[str, Floats]:
        """Columns with a row for each period."""
        figures = [self.figures(period) for period in self.periods]
        return {
            "days": np.array([period.days for period in self.periods]),
            "equivalent_cycles": np.array([period.cycles for period in self.periods]),
            "temperature_c": np.array([period.temperature_c for period in self.periods]),
            **{name: np.array([row[name] for row in figures]) for name in FIGURES},
        }

    def trends(self) -> dict[str, dict[str, float]]:
        """The slope of each of `TRENDING` over each of `SPANS`, with its sigma."""
        history = self.history()
        found: dict[str, dict[str, float]] = {name: {} for name in TRENDING}
        for name, slopes in found.items():
            sigmas = history[SIGMAS[name]] if name in SIGMAS else np.full(len(self.periods), np.nan)
            for span, (clock, length) in SPANS.items():
                line = trend(history[clock] / length, history[name], sigmas)
                slopes[span], slopes[f"{span}_sigma"] = (
                    (line.slope, line.sigma) if line else (math.nan, math.nan)
                )
        return found

    def cell_rows(self) -> list[dict[str, Any]]:
        """Each cell against the median one, numbered from 1."""
        if (cells := self.cells) is None:
            return []
        names = ("soc_offset", "soc_offset_sigma", "resistance_factor", "resistance_factor_sigma")
        outliers = cells.outliers()
        return [
            {"cell": index + 1}
            | {name: getattr(cells, name)[index] for name in names}
            | {"outlier": outliers.get(index + 1, [])}
            for index in range(len(cells.soc_offset))
        ]

    def summary(self) -> dict[str, object]:
        """Plain values."""
        history = self.history()
        periods = [
            {name: column[index] for name, column in history.items()}
            | {"logs": [self.logs[log] for log in period.logs]}
            for index, period in enumerate(self.periods)
        ]
        return {
            "cell": self.cell.name,
            "pack": str(self.pack),
            **self.figures(self.latest),
            "equivalent_cycles": self.equivalent_cycles,
            "trends": self.trends(),
            "periods": periods,
            "outlier_cells": list(self.cells.outliers()) if self.cells else [],
            "cells": self.cell_rows(),
            "warnings": self.warnings,
        }
