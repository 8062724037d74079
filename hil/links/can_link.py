"""A signal map's frames over any interface of python-can."""

import errno
import logging
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress

import can

from estimator import stored
from estimator.errors import InputError, LinkError
from hil.links.can_drivers import Stamps, bus_options, probe
from hil.links.link import ERROR_FRAMES, OPPOSITE, SEND_TIMEOUT_S, Group, Readings
from hil.links.ports import why_not_open
from hil.links.slcan import Slcan
from hil.signals.can_map import CLOSING, CanMap
from hil.signals.decoder import Decoder
from hil.signals.encoder import Encoder

_LONGEST_DRAIN_S = 0.25
_QUEUE_WAIT_S = 0.001
_PROBE_EVERY_S = 1.0
_CLASSIC_BYTES = 8

# Failures reach the user as errors; python-can would also print them, and its own half-built buses.
logging.getLogger("can").addHandler(logging.NullHandler())


class CanLink:
    """A `Link` on 'INTERFACE:CHANNEL'. `listen_only` stops acknowledgements too, where it can."""

    def __init__(
        self,
        address: str,
        can_map: CanMap,
        *,
        bitrate: int | None = None,
        receives: Group = "sensors",
        listen_only: bool = False,
    ) -> None:
        self.name = address
        self._interface, self._channel = _split(address)
        self._bitrate, self._listen_only = bitrate, listen_only
        self._fd = any(rule.length > _CLASSIC_BYTES for group in can_map.groups.values() for rule in group)
        self._stamps = Stamps(self._interface)
        self._probe_at = 0.0
        self._send_failure = ""
        self._map, self._sends = can_map, OPPOSITE[receives]
        self._decoder = Decoder(can_map, receives)
        self._encoder: Encoder | None = None
        self._closing = CLOSING[receives]
        self._bus: can.BusABC | None = None
        self._slcan: Slcan | None = None
        self._gathered: Readings = {}
        rules = can_map.rules(receives)
        self.quantities = can_map.quantities(receives)
        self.period_s = rules[-1].period_s
        self.rejected = self._decoder.rejected
        self.heard = 0
        # A driver's stamps are nearer to the wire than ours, but slcan's only tell when a line was parsed.
        self._driver_stamps = (
            receives == "sensors" and "time_s" not in self.quantities and self._interface != "slcan"
        )
        self.quantities += ("time_s",) * self._driver_stamps

    @property
    def problems(self) -> dict[str, str]:
        found = self._decoder.problems() | (self._slcan.problems() if self._slcan else {})
        if self.rejected[ERROR_FRAMES]:
            found[ERROR_FRAMES] = (
                "the adapter reports error frames. They mean a wrong bit rate, faulty wiring or termination, "
                "or that no other node acknowledges."
            )
        if self._send_failure:
            found["sending"] = (
                f"frames could not be sent: {self._send_failure}. Check the bus's load, and that another "
                "node acknowledges them."
            )
        return {cause: f"{self.name}: {text}" for cause, text in found.items()}

    def open(self) -> None:
        self._gathered = {}
        try:
            options = bus_options(self._interface, self._bitrate, self._listen_only, self._fd)
            if self._interface == "slcan":
                self._bus = self._slcan = Slcan(self._channel, self.rejected, **options)
            else:
                channel = int(self._channel) if self._channel.isdecimal() else self._channel
                self._bus = can.Bus(channel, self._interface, **options)
        except Exception as error:  # Each vendor's driver fails in its own way
            raise LinkError(f"{self.name}: cannot open this CAN bus: {self._why(error)}") from error

    def receive(self, timeout_s: float) -> list[Readings]:
        found = []
        frame = self._next_frame(timeout_s)
        give_up_at = time.monotonic() + _LONGEST_DRAIN_S
        while frame is not None:
            if frame.is_error_frame:
                self.rejected[ERROR_FRAMES] += 1
            else:
                self.heard += 1
            readings = self._decoder.decode(frame)
            self._gathered |= readings
            if self._closing in readings:
                if self._driver_stamps:
                    self._gathered["time_s"] = self._stamps.seconds(frame)
                found.append(self._gathered)
                self._gathered = {}
            frame = None
            with suppress(LinkError):  # What came before a loss still counts; the next call reports it
                frame = self._next_frame(0.0) if time.monotonic() < give_up_at else None
        return found

    def send(self, values: Mapping[str, float]) -> bool:
        return self.transmit(self.encode(values))

    def encode(self, values: Mapping[str, float]) -> list[can.Message]:
        """The frames that `send` would put on the bus. Their counters advance."""
        self._encoder = self._encoder or Encoder(self._map, self._sends)
        return self._encoder.encode(values)

    def transmit(self, frames: Iterable[can.Message]) -> bool:
        """Send frames as they are."""
        bus = self._open_bus()
        try:
            for frame in frames:
                _send(bus, frame)
        except can.CanError as error:
            # A full queue and a lost adapter look alike here; `receive` reports the loss.
            self._send_failure = str(error).rstrip(".")
            return False
        except Exception as error:
            raise self._lost(error) from error
        return True

    def close(self) -> None:
        bus, self._bus = self._bus, None
        if bus is not None:
            with suppress(Exception):
                bus.shutdown()

    def _next_frame(self, timeout_s: float) -> can.Message | None:
        bus = self._open_bus()
        try:
            frame = bus.recv(timeout_s)
            if frame is None and time.monotonic() > self._probe_at:
                self._probe_at = time.monotonic() + _PROBE_EVERY_S
                probe(bus)
            return frame
        except Exception as error:
            raise self._lost(error) from error

    def _open_bus(self) -> can.BusABC:
        if (bus := self._bus) is None:
            raise LinkError(f"{self.name}: the bus is not open.")
        return bus

    def _lost(self, error: Exception) -> LinkError:
        return LinkError(f"{self.name}: the bus was lost: {error}. Check the adapter and its cable.")

    def _why(self, error: Exception) -> str:
        if self._interface == "slcan" and not isinstance(error.__cause__ or error, ValueError):
            return why_not_open(error)
        return f"{str(error).rstrip('.')}. Check the channel's name, the bit rate, and the adapter's driver."


def _send(bus: can.BusABC, frame: can.Message) -> None:
    """SocketCAN's queue holds ten frames, and refuses the next at once, whatever the time-out."""
    give_up_at = time.monotonic() + SEND_TIMEOUT_S
    while True:
        try:
            return bus.send(frame, SEND_TIMEOUT_S)
        except can.CanError as error:
            if error.error_code != errno.ENOBUFS or time.monotonic() > give_up_at:
                raise
        time.sleep(_QUEUE_WAIT_S)


def _split(address: str) -> tuple[str, str]:
    interface, _, channel = address.partition(":")
    interface = interface.lower()
    if not channel:
        raise InputError(f"'{address}': give a CAN bus as INTERFACE:CHANNEL, as in socketcan:can0.")
    if interface not in can.VALID_INTERFACES:
        raise InputError(
            f"'{address}': python-can has no interface '{interface}'."
            f"{stored.suggestion(interface, can.VALID_INTERFACES)} "
            f"Use one of: {', '.join(sorted(can.VALID_INTERFACES))}."
        )
    return interface, channel
