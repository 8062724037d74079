"""Using a pyserial port without waste, and explaining why one does not open."""

import errno
import io
import os
import select
import time

import serial
from serial.tools import list_ports
from serial.urlhandler import protocol_socket

from hil.links.link import SEND_TIMEOUT_S

PORT_TIMEOUT_S = 0.01
"""Open a port with this. A later change sets the port up anew, which upsets some drivers."""

_POLL_S = 0.0005
_LARGEST_READ = 65536


def read_waiting(port: serial.Serial, timeout_s: float) -> bytes:
    """Wait for a first byte, then take what has come with it."""
    data, give_up_at = b"", time.perf_counter() + timeout_s
    while not (data or port.in_waiting):
        left_s = give_up_at - time.perf_counter()
        if left_s <= 0.0:
            return data
        if left_s < PORT_TIMEOUT_S:
            time.sleep(min(left_s, _POLL_S))
        else:
            data = port.read(1)
    if isinstance(port, protocol_socket.Serial):
        # A socket does not tell how much is waiting, only whether anything is.
        port.timeout = 0
        data += port.read(_LARGEST_READ)
        port.timeout = PORT_TIMEOUT_S
        return data
    while len(data) < _LARGEST_READ and (waiting := port.in_waiting):
        data += port.read(waiting)
    return data


def wait_for_room(port: serial.Serial) -> None:
    """Call it before a write, as pyserial spins on a port that is full."""
    try:
        descriptor = port.fileno()
    except io.UnsupportedOperation:
        return
    if not select.select([], [descriptor], [], SEND_TIMEOUT_S)[1]:
        raise serial.SerialTimeoutException("the other end is not reading")


def why_not_open(error: BaseException) -> str:
    """The cause and the remedy, for an error from opening a port."""
    while error.__cause__ is not None:
        error = error.__cause__
    code = getattr(error, "errno", None)
    cause = os.strerror(code) if code else str(error).rstrip(".")
    if code == errno.EACCES:
        return f"{cause}. Get access to the port; on Linux, join its group (often 'dialout')."
    if code in (errno.EBUSY, errno.EAGAIN):
        return f"{cause}. Close the other program that is using the port."
    found = ", ".join(sorted(port.device for port in list_ports.comports())) or "none"
    return f"{cause}. Check the name and the cable. Serial ports on this computer: {found}."
