"""Simulated Leaf traffic, and writers that save it in each log format."""

from pathlib import Path

import can
import numpy as np

from hil.logs.can import open_can_log
from hil.logs.can.frames import open_frames
from hil.logs.log import Findings, ReadOptions
from hil.signals.can_map import load_can_map
from hil.signals.encoder import Encoder

EXAMPLE_MAP = Path(__file__).parents[1] / "fixtures" / "format-1" / "can-map.toml"
LEAF = load_can_map("nissan-leaf")


def current_a(step):
    return (np.asarray(step) * 7 % 101 - 30) / 2


def frame(time_s, number, data=b"", bus=1, **more):
    more.setdefault("is_extended_id", number > 0x7FF)
    return can.Message(timestamp=time_s, arbitration_id=number, data=data, channel=bus, **more)


def leaf_frames(steps=120, start_s=10.0, period_s=0.01, bus=1, extra_a=0.0):
    encoder, frames = Encoder(LEAF), []
    for step in range(steps):
        time_s = round(start_s + step * period_s, 6)
        values = {"current_a": current_a(step) + extra_a, "voltage_v": 380 - current_a(step)}
        values |= {"temperature_c": 19, "reference_soc": 0.5} if step % 10 == 0 else {}
        frames += [frame(time_s, each.arbitration_id, each.data, bus) for each in encoder.encode(values)]
        other = 0x18FF50E5 if step % 3 == 0 else 0x0A
        frames.append(frame(time_s + 0.002, other, bytes([0xEC, 0, 1, 0x12, 0xAB, 5, 6, 7])[: step % 9], bus))
    return frames


def _hex(message, separator=" ", prefix=""):
    return separator.join(f"{prefix}{byte:02X}" for byte in message.data)


def _id(message):
    return f"{message.arbitration_id:0{8 if message.is_extended_id else 3}X}"


def _clock(message, digits=3):
    seconds, part = divmod(round(message.timestamp * 10**digits), 10**digits)
    return f"{seconds // 3600 % 24:02}:{seconds // 60 % 60:02}:{seconds % 60:02}:{part:0{digits}}"


def _gvret(m, per_s=1e6):
    data = m.data.ljust(8, b"\0").hex(",").upper()
    flag = str(m.is_extended_id).lower()
    return (
        f"{round(m.timestamp * per_s) % 2**32},{m.arbitration_id:08X},{flag},Rx,{m.channel},{m.dlc},{data},"
    )


def _spreadsheet(m):
    data = ";".join(f"{byte:x}" for byte in m.data.ljust(8, b"\0"))
    return f"{m.timestamp * 1e3:.0f};{m.arbitration_id:x};{m.is_extended_id:d};{m.channel};{m.dlc};{data}"


def _screen(m):
    return f"  can{m.channel}  {_id(m):>8}   [{m.dlc}]  {_hex(m)}"


def _busmaster(m):
    return f"{_clock(m, 4)} Rx {m.channel} 0x{_id(m)} {'sx'[m.is_extended_id]} {m.dlc} {_hex(m)}"


def _busmaster_decimal(m):
    data = " ".join(f"{byte:03}" for byte in m.data)
    return f"{_clock(m, 4)} Rx {m.channel} {m.arbitration_id} {'sx'[m.is_extended_id]} {m.dlc} {data}"


def _crtd(m):
    return f"{m.timestamp:.6f} {m.channel}R{29 if m.is_extended_id else 11} {_id(m)} {_hex(m).lower()}"


def _can_hacker(m):
    stamp = f"{m.timestamp % 60:09.6f}".replace(".", ",")
    return f"{stamp}\t{m.channel}\t0004\t{_id(m)}\t{m.dlc}\t{_hex(m):23}\t00000000\tAB 1°\t"


def _adapter(m):
    kind = ("Standard", "Extended")[m.is_extended_id]
    fields = (
        7,
        "Receive",
        _clock(m),
        "Data frame",
        f"{kind} frame",
        f"{m.arbitration_id:08x}",
        m.dlc,
        _hex(m),
    )
    return "".join(f"{field}     \0" for field in fields)


def _peak(header, columns):
    """`columns` has the line's fields before its data."""

    def line(m):
        number = f"{m.arbitration_id:0{8 if m.is_extended_id else 4}X}"
        fields = columns.format(
            N=int(m.timestamp * 97), O=f"{m.timestamp * 1e3:10.3f}", B=m.channel, I=number, L=m.dlc
        )
        return f"  {fields}  {_hex(m)} "

    return header + ";   made for a test\n;---+-- ----+---\n", line


def _clx000(stamp):
    return lambda m: f"{stamp(m)};{m.is_extended_id:d};{m.arbitration_id:x};{m.data.hex()}"


GVRET_HEADER = "Time Stamp,ID,Extended,Dir,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8\n"
TEXT_FORMATS = {
    "candump": ("", lambda m: f"({m.timestamp:.6f}) can{m.channel} {_id(m)}#{'#1' * m.is_fd}{_hex(m, '')}"),
    "candump-screen": ("", lambda m: f" ({m.timestamp:010.6f}){_screen(m)}"),
    "candump-dated": ("", lambda m: f" (2024-02-29 {_clock(m)[:8]}.{_clock(m, 6)[9:]}){_screen(m)}"),
    "gvret": (GVRET_HEADER, _gvret),
    "gvret-ms": (GVRET_HEADER, lambda m: _gvret(m, 1e3)),
    "gvret-spaced": (GVRET_HEADER, lambda m: _gvret(m).replace(",", ", ") + "a note"),
    "gvret-spreadsheet": ("\ufeffTime Stamp;ID;Extended;Bus;DLC;D1;D2;D3;D4;D5;D6;D7;D8\n", _spreadsheet),
    "crtd": ("1.0 CXX made for a test\n1.0 1CEV an event\n", _crtd),
    "busmaster": ("***BUSMASTER Ver 3.2.2***\n***HEX***\n***SYSTEM MODE***\n", _busmaster),
    "busmaster-decimal": ("***BUSMASTER Ver 3.2.2***\n***DEC***\n***SYSTEM MODE***\n", _busmaster_decimal),
    "microchip": (
        "//-----\nMicrochip Technology Inc.\nCAN BUS Analyzer\n//-----\n",
        lambda m: f"{m.timestamp * 1e3:.0f};RX;0x{_id(m)};{m.dlc};{_hex(m, ';', '0x')};",
    ),
    "can-hacker": (
        "@ TEXT @ 3 @ 64 @ 0 @ 1 @ 1 @ 00:00:00.001 @\r",
        _can_hacker,
    ),
    "canhacker": (
        "Time   ID     DLC Data                    Comment\n",
        lambda m: f"{m.timestamp % 60:06.3f} {_id(m):8} {m.dlc} {_hex(m)} ",
    ),
    "usb-adapter": ("NO    Direction  Time Scale   Frame Type \0 Data \r\n", _adapter),
    "tab-export": (
        "ParserFlags\tCh\tCounter\tT/R\tTime\tFlags\tCAN ID\tLen\tData\tParser Name\n",
        lambda m: (
            f"1\t{m.channel}\t5\tRX\t{m.timestamp * 1e3:.0f}\t\t0x{m.arbitration_id:08x}\t{m.dlc}\t"
            f"{'0x' * bool(m.data)}{_hex(m)} \tDefault Parser\t"
        ),
    ),
    "trc-1.0": _peak(";######\n", "{N}) {O} {I} {L}"),
    "trc-1.1": _peak(";$FILEVERSION=1.1\n;$STARTTIME=45000,5\n", "{N}) {O} Rx {I} {L}"),
    "trc-1.2": _peak(";$FILEVERSION=1.2\n;$STARTTIME=45000.5;\n", "{N}) {O} {B} Rx {I} {L}"),
    "trc-1.3": _peak(";$FILEVERSION=1.3\n", "{N}) {O} {B} Tx {I} - {L}"),
    "trc-2.0": _peak(";$FILEVERSION=2.0\n;$COLUMNS=N,O,T,I,d,l,D\n", "{N} {O} DT {I} Rx {L}"),
    "trc-3.0": _peak(
        ";$FILEVERSION=3.0\n;$COLUMNS=N,O,T,B,I,d,R,V,S,A,r,s,L,D\n", "{N} {O} DT {B} {I} Rx - - - - - - {L}"
    ),
    "canedge": (
        "TimestampEpoch;BusChannel;ID;IDE;DLC;DataLength;Dir;EDL;BRS;ESI;RTR;DataBytes\n",
        lambda m: (
            f"{m.timestamp:.6f};{m.channel};{m.arbitration_id:X};{m.is_extended_id:d};{m.dlc};{m.dlc};0;0;0;0;0;"
            + _hex(m, "")
        ),
    ),
    "mf4-export": (
        ",".join(
            ["timestamps", *(f"CAN_DataFrame.{name}" for name in ("ID", "IDE", "DataLength", "DataBytes\n"))]
        ),
        lambda m: (
            f"{m.timestamp},{m.arbitration_id},{m.is_extended_id:d},{m.dlc},{np.array(m.data.ljust(8))}"
        ),
    ),
    "clx000": (
        "# Logger type: CL2000\n# Time: 20240229T000001\n# Time format: 4\nTimestamp;Type;ID;Data\n",
        _clx000(lambda m: "29T" + _clock(m).replace(":", "")),
    ),
    "clx000-clock": ("# Logger type: CL1000\nTimestamp;Type;ID;Data\n", _clx000(_clock)),
}
LIBRARY_FORMATS = ("asc", "trc", "csv", "blf", "mf4")
FORMATS = (*TEXT_FORMATS, *LIBRARY_FORMATS)


def write(folder, name, frames):
    """The log is given a suffix that says nothing."""
    path = folder / f"{name}.dat"
    if name in TEXT_FORMATS:
        header, line = TEXT_FORMATS[name]
        end = "\r" if header.endswith("\r") else "\n"
        path.write_bytes((header + "".join(line(each) + end for each in frames)).encode())
        return path
    with can.Logger(path.with_suffix(f".{name}")) as writer:
        for each in frames:
            writer.on_message_received(each)
    return path.with_suffix(f".{name}").replace(path)


def read(path, signals="nissan-leaf", **options):
    log = open_can_log(path, ReadOptions(signals=signals, **options))
    return log.read(), log.findings


def contents(path):
    """Each frame's key and data."""
    chunks = open_frames(path).frames(Findings())
    return [row for chunk in chunks for row in rows_of(chunk)]


def rows_of(frames):
    data = zip(frames.data.T, frames.length, strict=True)
    return list(
        zip(frames.key.tolist(), [each[:length].tobytes().hex() for each, length in data], strict=True)
    )


def assert_same(samples, expected):
    assert list(samples) == list(expected)
    for name, column in expected.items():
        np.testing.assert_array_equal(samples[name], column, err_msg=name)


def mangled(whole, random, places=None):
    data = bytearray(whole)
    for _ in range(places or random.choice([1, 5, 40])):
        at, size = random.integers(len(data)), random.integers(1, 30)
        pieces = (
            b"",
            random.bytes(size),
            b"9" * size,
            bytes(size),
            b"\n",
            b"-",
            b" ",
            b",",
            data[at // 2 :][:size],
        )
        data[at : at + random.integers(size + 1)] = pieces[random.integers(len(pieces))]
    return data
