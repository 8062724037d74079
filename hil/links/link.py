"""What a serial port and a CAN bus have in common, seen from either end.

link = SerialLink("/dev/ttyUSB0")  # or CanLink("slcan:/dev/ttyACM0", load_can_map())
link.open()
for sample in link.receive(0.1):   # such as {"time_s": 0.1, "current_a": 1.5, "voltage_v": 3.7}
    link.send({"time_s": sample["time_s"], "soc": 0.5})
link.close()

With `receives="estimates"` a link is the other end: it sends sensor values and reads a device's answers.
"""

from collections import Counter
from collections.abc import Mapping
from typing import Literal, Protocol

Group = Literal["sensors", "estimates"]
OPPOSITE: dict[Group, Group] = {"sensors": "estimates", "estimates": "sensors"}

Readings = dict[str, float]
"""One sample or answer, by canonical name. A quantity that is NaN or absent has no new reading."""

SEND_TIMEOUT_S = 1.0
ERROR_FRAMES = "error frames"


class Link(Protocol):
    """One thread may receive while another sends. Every failure is a `LinkError`."""

    name: str
    quantities: tuple[str, ...]
    """What `receive` can deliver."""
    period_s: float | None
    """The time between samples, where the protocol states it."""
    rejected: Counter[str]
    """What was skipped, by cause."""
    heard: int
    """Lines or frames so far, whether or not they were of use."""

    @property
    def problems(self) -> Mapping[str, str]:
        """What is wrong with an adapter or its bus, short of a loss: a message for each cause."""

    def open(self) -> None:
        """Connect; also after `close`."""

    def receive(self, timeout_s: float) -> list[Readings]:
        """Wait this long at most for traffic, and give the whole samples that it completed, if any."""

    def send(self, values: Mapping[str, float]) -> bool:
        """Send one set of values. False if the other end was not taking any."""

    def close(self) -> None:
        """Disconnect. It never fails."""
