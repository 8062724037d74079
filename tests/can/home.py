"""A simulated home battery on CAN: 30 A out and 12 A in by turns, and ways to write its DBC, map and log."""

import struct

import numpy as np

from hil.logs import ReadOptions, open_log
from hil.logs.can import describe
from hil.signals.can_map import load_can_map
from hil.signals.decoder import Decoder
from tests.can.traffic import frame, write

CURRENT_A = np.where(np.arange(200) // 25 % 2, -12.0, 30.0)
VOLTAGE_V = np.round(51.0 - 0.02 * CURRENT_A, 2)
PACK = ("Volts 0|16@1+ 0.01 V", "Amps 16|16@1- 0.1 A")


def message(number, name, *signals, sender="Bms"):
    """Each signal is 'name layout scale unit', with an offset after a comma, and optionally a range."""
    lines = [f"BO_ {number | (number > 0x7FF) << 31} {name}: 8 {sender}"]
    for signal in signals:
        label, layout, scale, unit, ends = [*signal.split(" "), "0|0"][:5]
        lines.append(f' SG_ {label} : {layout} ({scale}{",0" * ("," not in scale)}) [{ends}] "{unit}" Host')
    return "\n".join(lines) + "\n"


def save_map(folder, dbc, body="", name="bus.dbc", encoding="utf-8"):
    (folder / name).write_bytes(dbc.encode(encoding))
    (folder / "map.toml").write_text(f'format = 1\ndbc = "{name}"\n{body}\n', encoding="utf-8")
    return folder / "map.toml"


def words(*raws):
    return struct.pack(f"<{len(raws)}H", *(round(raw) & 0xFFFF for raw in raws)).ljust(8, b"\0")


def pack_data(current_a, voltage_v):
    return words(100 * voltage_v, 10 * current_a)


def traffic(senders=None, period_s=0.1, start_s=5.0):
    """`senders` gives, by ID, the data for a current and a voltage."""
    return [
        frame(round(start_s + step * period_s + place * 0.002, 6), number, data(current_a, voltage_v))
        for step, (current_a, voltage_v) in enumerate(zip(CURRENT_A, VOLTAGE_V, strict=True))
        for place, (number, data) in enumerate((senders or {0x200: pack_data}).items())
    ]


def replayed(folder, frames, signals, form="candump", **options):
    log = open_log(write(folder, form, frames), ReadOptions(signals=signals, **options))
    return log.read(), log.findings


def heard(frames, signals, name="current_a"):
    """What a live bus gives for one quantity, and what it rejects."""
    decoder = Decoder(load_can_map(signals))
    values = [decoder.decode(each).get(name, np.nan) for each in frames]
    return [value for value in values if not np.isnan(value)], decoder.rejected


def proposed(folder, frames, dbc, encoding="utf-8"):
    """The text of the proposed map, and the log as that map reads it."""
    path = save_map(folder, dbc, encoding=encoding)
    text = describe(write(folder, "candump", frames), ReadOptions(), folder / "bus.dbc")["proposed_map"]
    path.write_text(text, encoding="utf-8")
    return text, replayed(folder, frames, path)[0]
