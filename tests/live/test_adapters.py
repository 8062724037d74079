"""CAN adapters as their firmware and drivers really behave, through stand-ins."""

import errno
import json
from collections import deque
from contextlib import closing, contextmanager
from types import SimpleNamespace

import can
import pytest

from estimator.errors import LinkError
from hil.links import can_link, slcan
from hil.links.can_link import CanLink
from hil.signals.can_map import load_can_map
from hil.signals.encoder import Encoder
from hil.threads import in_background
from tests.live.rig import as_slcan, drive, wait_for

SAMPLES = drive(3)


class Canable:
    """It has no L, answers only V, and takes its mode while it is closed."""

    def __init__(self, silent=False):
        self.open, self.silent, self.was_active, self.bitrate = False, silent, False, None

    def answer(self, command):
        if command[0] in "OC":
            self.open = command == "O"
        elif command[0] == "M" and not self.open:
            self.silent = command == "M1"
        elif command[0] == "S" and not self.open:
            self.bitrate = command
        self.was_active |= self.open and not self.silent
        return b"9fddea4 github.com/normaldotcom/canable-fw.git\r" if command == "V" else b""


class Lawicel(Canable):
    """It answers each command with CR or BEL, and opens only once it has a bit rate."""

    def __init__(self, knows="CSLOV"):
        super().__init__()
        self._knows = knows

    def answer(self, command):
        needs_bitrate = command in "LO" and not self.bitrate
        if (
            command[0] not in self._knows
            or needs_bitrate
            or (command != "V" and self.open != (command == "C"))
        ):
            return b"\a"
        self.silent = command == "L" or (self.silent and command != "O")
        super().answer(command.replace("L", "O"))
        return b"V1013\r" if command == "V" else b"\r"


@contextmanager
def plugged(port, adapter):
    def serve(done):
        unfinished = b""
        while not done.is_set():
            *commands, unfinished = (unfinished + port.read(0.01)).split(b"\r")
            port.write(b"".join(adapter.answer(each.decode()) for each in commands if each))

    with in_background(serve):
        yield f"slcan:{port.name}"


@contextmanager
def opened(address, can_map=None, **options):
    with closing(CanLink(address, load_can_map(can_map), **options)) as link:
        link.open()
        yield link


@pytest.mark.parametrize("listen_only", [True, False])
@pytest.mark.parametrize("kind", [Canable, lambda: Canable(silent=True), Lawicel])
def test_an_slcan_adapter_is_opened_in_the_mode_that_was_asked_for(port, monkeypatch, kind, listen_only):
    monkeypatch.setattr(slcan, "_ANSWER_S", 0.0)
    monkeypatch.setenv("CAN_BITRATE", "250000")
    adapter, found = kind(), []
    with plugged(port, adapter) as address, opened(address, listen_only=listen_only) as link:
        wait_for(lambda: link.receive(0.01) or (adapter.open and adapter.silent == listen_only))
        port.write(as_slcan(SAMPLES))
        wait_for(lambda: found.extend(link.receive(0.01)) or len(found) == 3)
        assert (adapter.bitrate, adapter.was_active) == ("S5", not listen_only)
        assert not link.rejected
        assert not link.problems


@pytest.mark.parametrize(("knows", "bitrate"), [("CSOV", 500_000), ("CSLOV", None)])
def test_a_refusal_is_named_and_the_adapter_is_not_made_active(port, monkeypatch, knows, bitrate):
    monkeypatch.setattr(slcan, "_ANSWER_S", 0.0)
    adapter = Lawicel(knows)
    with plugged(port, adapter) as address, opened(address, bitrate=bitrate, listen_only=True) as link:
        wait_for(lambda: link.receive(0.01) or "refused L." in link.problems.get("refused", ""))
    assert "refused L." in link.problems["refused"]
    assert not adapter.was_active


def test_frames_that_an_slcan_adapter_refuses_are_named(port):
    with plugged(port, Lawicel()) as address, opened(address, bitrate=500_000) as link:
        link.send({"time_s": 0.0, "soc": 0.5})
        wait_for(lambda: link.receive(0.01) or link.problems)
        assert "refuses frames" in link.problems["refused"]


@pytest.fixture
def driver(monkeypatch):
    """Stands in for every bus. It gives `frames`, and keeps its `options`."""
    bus = SimpleNamespace(frames=deque(), shutdown=lambda: None)
    bus.recv = lambda timeout: bus.frames.popleft() if bus.frames else None

    def open_bus(channel, interface, **options):
        bus.options = options
        return bus

    monkeypatch.setattr(can_link.can, "Bus", open_bus)
    return bus


def full_queue():
    return can.CanOperationError("Failed to transmit: No buffer space available", errno.ENOBUFS)


def test_socketcans_full_queue_costs_no_frame(driver):
    sent, tries = [], iter(range(999))

    def send(frame, timeout):
        if next(tries) % 3:
            raise full_queue()
        sent.append(frame)

    driver.send = send
    with opened("socketcan:can0") as link:
        frames = [can.Message(arbitration_id=number) for number in range(20)]
        assert link.transmit(frames)
    assert (sent, link.problems) == (frames, {})


def test_a_queue_that_stays_full_is_named(driver, monkeypatch):
    def send(frame, timeout):
        raise full_queue()

    driver.send = send
    monkeypatch.setattr(can_link, "SEND_TIMEOUT_S", 0.01)
    with opened("socketcan:can0") as link:
        assert not link.send({"time_s": 0.0, "soc": 0.5})
    assert "No buffer space" in link.problems["sending"]


@pytest.fixture
def fd_map(tmp_path):
    (tmp_path / "fd.dbc").write_text(
        'BO_ 256 Pack: 16 n\n SG_ I : 0|16@1- (0.1,0) [0|0] "A" n\n SG_ U : 96|16@1+ (0.1,0) [0|0] "V" n\n'
    )
    path = tmp_path / "fd.toml"
    path.write_text(
        'format = 1\ndbc = "fd.dbc"\n[sensors]\ncurrent_a.signal = "Pack.I"\nvoltage_v.signal = "Pack.U"\n'
    )
    return path


@pytest.mark.parametrize("interface", ["socketcan", "pcan", "kvaser", "vector"])
def test_can_fd_is_asked_for(driver, fd_map, interface):
    with opened(f"{interface}:0", fd_map):
        assert driver.options["fd"] is True
    with opened(f"{interface}:0"):
        assert driver.options.get("fd", False) == (interface == "socketcan")


def test_pcan_gets_its_bit_rates_or_refuses_them(driver, fd_map, monkeypatch):
    with (
        pytest.raises(LinkError, match="no bit rate of 83300, only 1000000"),
        opened("pcan:0", bitrate=83_300),
    ):
        pass
    monkeypatch.setenv("CAN_CONFIG", json.dumps({"data_bitrate": 4_000_000}))
    with opened("pcan:0", fd_map, bitrate=250_000):
        timing = driver.options["timing"]
    assert (timing.nom_bitrate, timing.data_bitrate) == (250_000, 4_000_000)


@pytest.mark.parametrize(("interface", "unit_s"), [("usb2can", 1e-6), ("gs_usb", 1.0)])
def test_microsecond_stamps_become_seconds_across_their_wrap(driver, interface, unit_s):
    encoder = Encoder(load_can_map("nissan-leaf"))
    for microseconds in (2**32 - 100_000, 250_000):
        driver.frames += encoder.encode({"current_a": 1.0, "voltage_v": 380.0}, microseconds * 1e-6 / unit_s)
    with opened(f"{interface}:0", "nissan-leaf") as link:
        first, second = link.receive(0.0)
    assert second["time_s"] - first["time_s"] == pytest.approx(0.35)


def test_an_unplugged_gs_usb_adapter_is_a_lost_link(driver):
    class Unplugged:
        @property
        def device_info(self):
            raise OSError(errno.ENODEV, "No such device")

    driver.gs_usb = Unplugged()
    with opened("gs_usb:0") as link, pytest.raises(LinkError, match="was lost"):
        link.receive(0.0)


def test_error_frames_are_named_and_are_not_traffic(cli, driver):
    driver.frames += [can.Message(is_error_frame=True)] * 5
    outcome = cli("run", "--can", "pcan:0", "--cell", "lg-hg2", "--duration", 0.3, "--json")
    summary = json.loads(outcome.out)
    assert (outcome.code, summary["heard"], summary["dropped"]) == (2, 0, {"error frames": 5})
    assert "wrong bit rate" in outcome.err
