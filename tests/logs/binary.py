"""Writers of the binary formats, from their published layouts."""

import io
import struct

import h5py
import numpy as np
import scipy.io


def matlab5(variables):
    """A list of dicts becomes a struct array."""

    def stored(value):
        if isinstance(value, dict):
            return {name: stored(one) for name, one in value.items()}
        if isinstance(value, list) and isinstance(value[0], dict):
            rows = [tuple(map(stored, item.values())) for item in value]
            return np.array(rows, dtype=[(name, object) for name in value[0]])
        return value

    content = io.BytesIO()
    scipy.io.savemat(content, stored(variables))
    return content.getvalue()


def matlab73(variables, edit=lambda file: None):
    def store(group, name, value):
        if isinstance(value, dict | list):
            node, kind = group.create_group(name), "struct"
            for field in value if isinstance(value, dict) else value[0]:
                if isinstance(value, dict):
                    store(node, field, value[field])
                else:
                    items = [
                        store(refs, f"{name}{field}{at}", one[field]).ref for at, one in enumerate(value)
                    ]
                    node.create_dataset(field, data=np.array(items)[:, None], dtype=h5py.ref_dtype)
        elif isinstance(value, str):
            node, kind = group.create_dataset(name, data=np.uint16([[ord(one)] for one in value])), "char"
        else:
            node, kind = group.create_dataset(name, data=np.atleast_2d(np.transpose(value)) * 1.0), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    content = io.BytesIO()
    with h5py.File(content, "w", userblock_size=512) as file:
        refs = file.create_group("#refs#")
        for name, value in variables.items():
            store(file, name, value)
        edit(file)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM" + content.getvalue()[128:]


def nda(rows):
    """Version 29, from rows of step, step time in s, volts, charging amperes and date."""
    content = b"NEWARE".ljust(14, b"\0") + bytes([29]) + bytes(3000)
    for index, (step, time_s, voltage_v, current_a, date) in enumerate(rows, 1):
        readings = (round(time_s * 1e3), round(voltage_v * 1e4), round(current_a * 1e4))
        head = (0x55, index, 0, step, 1 if current_a > 0 else 2)
        content += struct.pack("<HIIHBxQii40xHBBBBBxi4x", *head, *readings, *date.timetuple()[:6], 10_000)
    return content


def ulog(*batteries):
    """Each battery is its rows of time in s, volts, amperes and SOC."""

    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    fields = b"uint64_t timestamp;float voltage_v;float current_a;float remaining;float[4] voltage_cell_v;"
    content = b"ULog\x01\x12\x35\x01" + bytes(8) + message("F", b"battery_status:" + fields)
    for instance, rows in enumerate(batteries):
        content += message("A", struct.pack("<BH", instance, instance) + b"battery_status")
        for time_s, *values in rows:
            content += message(
                "D", struct.pack("<HQ7f", instance, int(time_s * 1e6), *values, 3.8, 3.7, 0, 0)
            )
    return content
