"""The link that the options of `cellgauge run` ask for."""

from estimator.errors import InputError
from hil.links.can_link import CanLink
from hil.links.line_map import load_columns
from hil.links.link import Link
from hil.links.serial_link import DEFAULT_BAUD, SerialLink
from hil.signals import ve_direct
from hil.signals.can_map import DEFAULT_MAP, load_can_map
from hil.signals.table_map import is_table_map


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
        return _serial_link(port, signals, baud, publish=publish)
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


def _serial_link(port: str, signals: str | None, baud: int | None, *, publish: bool) -> SerialLink:
    if signals is None or signals == DEFAULT_MAP:
        return SerialLink(port, baud=baud or DEFAULT_BAUD)
    if ve_direct.is_map(signals):
        if publish:
            raise InputError("a VE.Direct device takes no estimates. Leave out --publish, and use --out.")
        return SerialLink(port, baud=baud or ve_direct.BAUD, blocks=ve_direct.load_map(signals))
    if not is_table_map(signals):
        raise InputError(
            f"{signals}: this signal map is for CAN frames. For a serial CAN adapter, give "
            f"--can slcan:{port} in place of --serial. For lines of numbers, give a map that names columns."
        )
    return SerialLink(port, baud=baud or DEFAULT_BAUD, columns=load_columns(signals))
