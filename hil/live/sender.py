"""A sender that needs no hardware: a log, played in real time as CAN frames on a bus inside this process."""

import threading
import time
from contextlib import AbstractContextManager, closing

import numpy as np

from hil.links.can_link import CanLink
from hil.samples import Samples
from hil.signals.can_map import load_can_map
from hil.threads import in_background

BUS = "virtual:simulated-drive"
_PERIOD_S = 0.1


def playing(log: Samples) -> AbstractContextManager[None]:
    """Send the log on `BUS` at 10 Hz while the block lasts. The bus falls silent where the log ends."""
    link = CanLink(BUS, load_can_map(), receives="estimates")
    times_s = np.arange(log["time_s"][0], log["time_s"][-1], _PERIOD_S)
    columns = {name: np.interp(times_s, log["time_s"], column) for name, column in log.items()}

    def send(done: threading.Event) -> None:
        link.open()
        began_s = time.perf_counter()
        with closing(link):
            for row in range(len(times_s)):
                if done.wait(began_s + row * _PERIOD_S - time.perf_counter()):
                    return
                link.send({name: float(column[row]) for name, column in columns.items()})
                link.receive(0.0)  # Published estimates would otherwise pile up

    return in_background(send)
