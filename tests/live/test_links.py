import math
import socket

import can
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimator import Flag
from estimator.errors import InputError, LinkError
from hil.links import can_link, ports, slcan
from hil.links.can_link import CanLink
from hil.links.serial_link import SerialLink
from hil.signals.can_map import load_can_map
from hil.signals.encoder import Encoder
from hil.signals.rules import INVALID
from tests.live.offline import Offline
from tests.live.rig import as_lines, as_slcan, drive, wait_for

SAMPLES = drive(3)


def gather(link, count):
    found = []
    wait_for(lambda: found.extend(link.receive(0.05)) or len(found) >= count)
    return [{name: sample[name] for name in SAMPLES[0]} for sample in found]


@pytest.fixture
def adapter(port):
    link = CanLink(f"slcan:{port.name}", load_can_map(), listen_only=True)
    link.open()
    yield link
    link.close()


def test_a_serial_link_over_a_socket():
    with socket.create_server(("127.0.0.1", 0)) as server:
        link = SerialLink(f"socket://127.0.0.1:{server.getsockname()[1]}")
        link.open()
        with server.accept()[0] as device:
            device.sendall(as_lines(SAMPLES))
            assert gather(link, 3) == SAMPLES
            assert link.send({"time_s": 1, "soc": 0.5})
            assert device.recv(99).startswith(b"1,0.5,")
    with pytest.raises(LinkError, match="was lost"):
        gather(link, 1)
    link.close()


def test_a_serial_link_on_a_port_with_no_descriptor():
    link = SerialLink("loop://")
    link.open()
    assert link.transmit(as_lines(SAMPLES))
    assert gather(link, 3) == SAMPLES


def test_a_port_is_not_shared(port):
    first = SerialLink(port.name)
    first.open()
    with pytest.raises(LinkError, match="Close the other program"):
        SerialLink(port.name).open()
    first.close()


def test_sending_to_a_port_that_nobody_reads_gives_up(port, monkeypatch):
    monkeypatch.setattr(ports, "SEND_TIMEOUT_S", 0.01)
    link = SerialLink(port.name)
    link.open()
    assert not all(link.send({"time_s": index, "soc": 0.5}) for index in range(100_000))
    link.close()


def test_both_ends_of_a_can_link():
    ends = [CanLink("virtual:ends", load_can_map(), receives=group) for group in ("sensors", "estimates")]
    device, bench = ends
    for link in ends:
        link.open()
    assert all(map(bench.send, SAMPLES))
    assert gather(device, 3) == SAMPLES
    device.send({"time_s": 0.2, "soc": 0.5, "flags": 4})
    [answer] = bench.receive(60)
    assert (answer["time_s"], answer["soc"], answer["flags"]) == (0.2, 0.5, 4)
    for link in ends:
        link.close()


@pytest.mark.parametrize(("listen_only", "expected"), [(True, b"L\r"), (False, b"O\r")])
def test_slcan_is_set_up_again_for_an_adapter_that_was_restarting(port, monkeypatch, listen_only, expected):
    monkeypatch.setattr(slcan, "_BOOT_S", 0.0)
    link = CanLink(f"slcan:{port.name}", load_can_map(), bitrate=500_000, listen_only=listen_only)
    link.open()
    link.receive(0.0)
    said = bytearray()
    wait_for(lambda: said.extend(port.read(0.01)) or said.count(b"C\rS6\r" + expected) == 2)
    assert (b"O" in said) != listen_only
    link.close()


@pytest.mark.parametrize(
    "damage",
    [b"\xff\r", b"\xfe\x80", b"t1\r", b"tXYZ8\r", b"t5038AB\r", b"t503F00\r", b"t5038A\r", b"A" * 3000],
)
def test_damage_on_slcan_is_counted_and_costs_no_other_frame(port, adapter, damage):
    port.write(damage + as_slcan(SAMPLES))
    assert gather(adapter, 3) == SAMPLES
    assert adapter.rejected.total() == 1


def test_slcan_replies_and_time_stamps_are_no_damage(port, adapter):
    port.write(b"\r\az\rV1013\r" + as_slcan(SAMPLES).replace(b"\r", b"EA5F\r"))
    assert gather(adapter, 3) == SAMPLES
    assert not adapter.rejected


@given(st.binary(max_size=200) | st.from_regex(rb"([tTxrRdDbB][0-9A-F]{0,30}\r){1,4}", fullmatch=True))
def test_no_noise_jams_slcan(port, adapter, noise):
    port.write(noise + b"\r" + as_slcan(SAMPLES))
    assert gather(adapter, 3) == SAMPLES


def test_a_lost_slcan_adapter_is_an_error_and_still_closes(port, adapter):
    port.unplug()
    with pytest.raises(LinkError, match="was lost"):
        gather(adapter, 1)


def test_an_interface_that_can_is_opened_listen_only(monkeypatch):
    opened = []
    monkeypatch.setattr(can_link.can, "Bus", lambda *place, **options: opened.append((place, options)))
    CanLink("pcan:PCAN_USBBUS1", load_can_map(), bitrate=250_000, listen_only=True).open()
    CanLink("kvaser:0", load_can_map()).open()
    passive = {"state": can.BusState.PASSIVE, "bitrate": 250_000}
    assert opened == [(("PCAN_USBBUS1", "pcan"), passive), ((0, "kvaser"), {})]


def test_a_drivers_time_stamps_serve_a_map_without_a_clock():
    leaf = load_can_map("nissan-leaf")
    link = CanLink("virtual:stamps", leaf)
    link.open()
    with can.Bus("stamps", "virtual", preserve_timestamps=True) as bus:
        for frame in Encoder(leaf).encode({"current_a": 10.0, "voltage_v": 380.0}, timestamp_s=12.5):
            bus.send(frame)
    assert link.receive(60) == [{"current_a": 10.0, "voltage_v": 380.0, "time_s": 12.5}]
    link.close()


@pytest.mark.parametrize(("address", "remedy"), [("can0", "INTERFACE:CHANNEL"), ("slcann:x", "mean 'slcan'")])
def test_a_wrong_address_gets_a_remedy(address, remedy):
    with pytest.raises(InputError, match=remedy):
        CanLink(address, load_can_map())


@pytest.mark.parametrize("damaged", [False, True])
def test_not_available_is_a_missing_reading_and_not_corrupt_input(damaged):
    link, encoder = CanLink("virtual:not-available", load_can_map()), Encoder(load_can_map(), "sensors")
    samples = [sample | {"temperature_c": math.nan} for sample in SAMPLES]
    frames = [frame for sample in samples for frame in encoder.encode(sample)]
    frames[0].data[7] ^= damaged
    link.open()
    with can.Bus("not-available", "virtual") as sender:
        for frame in frames:
            sender.send(frame)
        received = []
        wait_for(lambda: received.extend(link.receive(0.05)) or len(received) == len(samples))
    link.close()
    flags = Offline(link=link, device=True).play(received, [0.0] * len(received)).column("flags")
    assert link.rejected[INVALID] == len(samples)
    assert (flags & Flag.CORRUPT_INPUT).any() == damaged
