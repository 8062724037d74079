"""Reading a pyserial port in bulk, and explaining why one does not open."""

import errno
import os

import serial
from serial.tools import list_ports
from serial.urlhandler import protocol_socket

_LARGEST_READ = 65536


def read_waiting(port: serial.Serial, timeout_s: float) -> bytes:
    """Wait for a first byte, then take what has come with it."""
    if port.timeout != timeout_s:
        port.timeout = timeout_s
    data = port.read(1)
    if not data:
        return data
    if isinstance(port, protocol_socket.Serial):
        # A socket does not tell how much is waiting, only whether anything is.
        port.timeout = 0
        return data + port.read(_LARGEST_READ)
    while len(data) < _LARGEST_READ and (waiting := port.in_waiting):
        data += port.read(waiting)
    return data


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
