"""The link that the options of `cellgauge run` ask for."""

from estimator.errors import InputError
from hil.links.can_link import CanLink
from hil.links.line_map import load_columns
from hil.links.link import Link
from hil.links.serial_link import DEFAULT_BAUD, SerialLink
from hil.signals.can_map import DEFAULT_MAP, load_can_map


def choose_link(
    port: str | None,
    bus: str | None,
    signals: str | None,
    *,
    baud: int | None,
    bitrate: int | None,
    publish: bool,
    ack: bool,
) -> Link:
    """A link that is not yet open."""
    if port is not None and bus is None:
        if bitrate or ack:
            raise InputError("--bitrate and --ack are for a CAN bus. A serial port's speed is --baud.")
        columns = None if signals in (None, DEFAULT_MAP) else load_columns(str(signals))
        return SerialLink(port, baud=baud or DEFAULT_BAUD, columns=columns)
    if bus is not None and port is None:
        if baud:
            raise InputError(
                "--baud is for --serial. A bus's speed is --bitrate, and that of an slcan adapter's port "
                "follows its name, as in slcan:/dev/ttyUSB0@2000000."
            )
        can_map = load_can_map(signals)
        if publish and not can_map.has("estimates"):
            raise InputError(
                f"{can_map.path}: this signal map has no [estimates] table, so there are no frames to "
                "publish in. Leave out --publish, or add the table with IDs that are free on this bus."
            )
        return CanLink(bus, can_map, bitrate=bitrate, listen_only=not (publish or ack))
    raise InputError("give one link: --serial PORT, or --can INTERFACE:CHANNEL, as in --can socketcan:can0.")
