"""What each of python-can's drivers must be told, and where its time stamps need mending."""

from collections.abc import Mapping
from typing import Any

import can

_LISTEN_ONLY: dict[str, dict[str, Any]] = {
    "slcan": {"listen_only": True},
    "vector": {"listen_only": True},
    "nixnet": {"listen_only": True},
    "pcan": {"state": can.BusState.PASSIVE},
    "systec": {"state": can.BusState.PASSIVE},
    "kvaser": {"driver_mode": False},
    "seeedstudio": {"operation_mode": "silent"},
}
_ASKED_FOR_FD = ("pcan", "kvaser", "vector", "ixxat")
_BITRATE, _DATA_BITRATE = 500_000, 2_000_000
_PCAN_CLOCK_HZ = 80_000_000
_SAMPLE_POINT = 80.0

# These count microseconds in 32 bits. The value is the seconds in one unit of the stamp that they pass on.
_COUNTER_UNIT_S = {"usb2can": 1e-6, "gs_usb": 1.0}
_COUNTER_PERIOD_S = 2**32 * 1e-6


def bus_options(interface: str, bitrate: int | None, listen_only: bool, fd: bool) -> dict[str, Any]:
    """The arguments of the bus, with those of python-can's configuration beneath them.

    `fd` says that the frames need CAN FD. A bit rate that the driver would not keep to is a `ValueError`.
    """
    given = dict(_LISTEN_ONLY.get(interface, {}) if listen_only else {})
    if bitrate is not None:
        given["bitrate"] = bitrate
    options = dict(can.util.load_config(config={"interface": interface, **given}))
    del options["interface"], options["channel"]
    # A SocketCAN socket that takes FD frames takes classic ones too, and does not change the bus.
    if interface == "socketcan" or (fd and interface in _ASKED_FOR_FD):
        options.setdefault("fd", True)
    if options.get("fd") and interface in _ASKED_FOR_FD and "timing" not in options:
        options.setdefault("data_bitrate", _DATA_BITRATE)
    if interface == "pcan" and not options.keys() & {"timing", "nom_brp"}:
        options |= _pcan_timing(options)
    return options


def _pcan_timing(options: Mapping[str, Any]) -> dict[str, can.BitTimingFd]:
    """The driver ignores a bit rate for CAN FD, and silently takes 500 kbit/s for one that it lacks."""
    from can.interfaces.pcan.basic import PCAN_BITRATES

    bitrate = options.get("bitrate", _BITRATE)
    if options.get("fd"):
        rates = bitrate, _SAMPLE_POINT, options["data_bitrate"], _SAMPLE_POINT
        return {"timing": can.BitTimingFd.from_sample_point(_PCAN_CLOCK_HZ, *rates)}
    if bitrate not in PCAN_BITRATES:
        raise ValueError(f"pcan has no bit rate of {bitrate}, only {', '.join(map(str, PCAN_BITRATES))}")
    return {}


class Stamps:
    """A driver's time stamps as seconds that do not wrap."""

    def __init__(self, interface: str) -> None:
        self._unit_s = _COUNTER_UNIT_S.get(interface)
        self._last_s = self._wrapped_s = 0.0

    def seconds(self, frame: can.Message) -> float:
        if self._unit_s is None:
            return frame.timestamp
        counter_s = frame.timestamp * self._unit_s
        if counter_s < self._last_s - 0.5 * _COUNTER_PERIOD_S:
            self._wrapped_s += _COUNTER_PERIOD_S
        self._last_s = counter_s
        return self._wrapped_s + counter_s


def probe(bus: can.BusABC) -> None:
    """Raise if a quiet adapter has been unplugged. To gs_usb, every failed read is only a time-out."""
    if (device := getattr(bus, "gs_usb", None)) is not None:
        _ = device.device_info
