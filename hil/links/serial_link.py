"""The line protocol, or VE.Direct, over anything that pyserial opens."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import serial

from estimator.errors import LinkError
from hil.links.lines import Column, LineParser, format_line
from hil.links.link import OPPOSITE, SEND_TIMEOUT_S, Group, Readings
from hil.links.ports import PORT_TIMEOUT_S, read_waiting, wait_for_room, why_not_open
from hil.signals import ve_direct

DEFAULT_BAUD = 115200


class SerialLink:
    """A `Link` on a device name or a pyserial URL. `columns` replace those of the standard line.

    With `blocks`, the port speaks VE.Direct instead, and takes nothing back.
    """

    def __init__(
        self,
        port: str,
        *,
        baud: int = DEFAULT_BAUD,
        receives: Group = "sensors",
        columns: Sequence[Column] | None = None,
        blocks: ve_direct.VeDirectMap | None = None,
    ) -> None:
        self.name = port
        self._baud = baud
        self._sends = OPPOSITE[receives]
        self._parser = ve_direct.BlockParser(blocks) if blocks else LineParser(receives, columns)
        self.period_s = ve_direct.PERIOD_S if blocks else None
        self._port = serial.Serial()
        self.quantities = self._parser.quantities
        self.rejected = self._parser.rejected
        self.heard = 0

    @property
    def problems(self) -> dict[str, str]:
        is_charger = isinstance(self._parser, ve_direct.BlockParser) and self._parser.is_charger
        return {"charger": f"{self.name}: {ve_direct.CHARGER_ONLY}"} if is_charger else {}

    def open(self) -> None:
        self._parser.restart()
        try:
            self._port = serial.serial_for_url(
                self.name,
                baudrate=self._baud,
                timeout=PORT_TIMEOUT_S,
                write_timeout=SEND_TIMEOUT_S,
                exclusive=True,
            )
        except Exception as error:  # Each of pyserial's handlers fails in its own way
            raise LinkError(f"{self.name}: cannot open this serial port: {why_not_open(error)}") from error

    def receive(self, timeout_s: float) -> list[Readings]:
        try:
            data = read_waiting(self._port, timeout_s)
        except Exception as error:
            raise self._lost(error) from error
        found = self._parser.feed(data)
        self.heard = self._parser.heard
        return found

    def send(self, values: Mapping[str, float]) -> bool:
        return self.transmit(self.encode(values))

    def encode(self, values: Mapping[str, float]) -> bytes:
        """What `send` would put on the wire."""
        return format_line(values, self._sends)

    def transmit(self, data: bytes) -> bool:
        """Send bytes as they are."""
        try:
            wait_for_room(self._port)
            self._port.write(data)
        except serial.SerialTimeoutException:
            return False
        except Exception as error:
            raise self._lost(error) from error
        return True

    def close(self) -> None:
        with suppress(Exception):
            self._port.close()

    def _lost(self, error: Exception) -> LinkError:
        return LinkError(f"{self.name}: the port was lost: {error}. Check the cable and the device.")
