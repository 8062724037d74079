"""The battery's temperature, from an instrument or from another link."""

import math
import time
from pathlib import Path

from estimator.errors import InputError, LinkError
from estimator.stored import beside
from hil.bench.cycler.rig_file import TemperatureLink
from hil.links.can_link import CanLink
from hil.links.line_map import load_columns
from hil.links.link import Link
from hil.links.scpi.instrument import Instrument
from hil.links.serial_link import DEFAULT_BAUD, SerialLink
from hil.signals.can_map import load_can_map

_LISTEN_S = 0.05


class InstrumentThermometer:
    def __init__(self, instrument: Instrument) -> None:
        self._instrument = instrument

    def open(self) -> None:
        self._instrument.connect()
        self._instrument.identify()
        self._instrument.protect({})

    def temperature_c(self) -> float:
        return self._instrument.number(self._instrument.profile.commands.temperature)

    def close(self) -> None:
        self._instrument.close()


class LinkThermometer:
    """Only listens. A link that brings no temperature for `stale_s` is a `LinkError`."""

    def __init__(self, where: TemperatureLink, rig_path: Path, stale_s: float) -> None:
        signals = beside(rig_path.parent, where.signals) if where.signals else None
        self._link: Link
        if where.can:
            self._link = CanLink(where.can, load_can_map(signals), bitrate=where.bitrate)
        else:
            columns = load_columns(signals) if signals else None
            self._link = SerialLink(where.serial or "", baud=where.baud or DEFAULT_BAUD, columns=columns)
        if "temperature_c" not in self._link.quantities:
            raise InputError(f"{rig_path}: temperature.signals: that map has no temperature_c. Add it.")
        self._stale_s = stale_s
        self._temperature_c = math.nan
        self._heard_at = 0.0

    def open(self) -> None:
        self._link.open()
        self._heard_at = time.monotonic()
        while math.isnan(self._listen(_LISTEN_S)):
            pass

    def temperature_c(self) -> float:
        return self._listen(0.0)

    def close(self) -> None:
        self._link.close()

    def _listen(self, timeout_s: float) -> float:
        for sample in self._link.receive(timeout_s):
            if math.isfinite(temperature_c := sample.get("temperature_c", math.nan)):
                self._temperature_c, self._heard_at = temperature_c, time.monotonic()
        if time.monotonic() - self._heard_at > self._stale_s:
            raise LinkError(
                f"the readings are stale: {self._link.name} gave no temperature for {self._stale_s:g} s. "
                "Check the sensor, its link and its signal map."
            )
        return self._temperature_c
