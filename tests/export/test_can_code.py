"""The exported CAN code against the Python's encoder and decoder, in double and under the sanitizers."""

import io
import math
import struct

import numpy as np
import pytest

from estimator import schema
from estimator.codegen.vectors import READINGS
from estimator.core.ports import Output
from hil.signals.can_map import load_can_map
from hil.signals.decoder import Decoder
from hil.signals.encoder import Encoder
from tests.export.tools import HERE, SANITIZED, attempt, build

FRAME = struct.Struct("IB8s3x")
FOREIGN, DAMAGED, TAKEN, ENDS_SAMPLE = range(4)


@pytest.fixture(scope="module", params=["cellgauge", "cellgauge-full"])
def can_map(request):
    return load_can_map(request.param)


@pytest.fixture(scope="module")
def node(can_map, exported, tmp_path_factory):
    full = ["-DFULL"] if can_map.path.stem.endswith("full") else []
    sources = [HERE / "can_node.c", "can/cellgauge_can.c", "can/cellgauge_frames.c"]
    path = tmp_path_factory.mktemp("can") / "node"
    build(exported, path, *SANITIZED, "-O0", "-DCELLGAUGE_DOUBLE", *full, *sources)

    def call(given):
        done = attempt(exported, path, given=given)
        assert done.returncode == 0, done.err
        return io.BytesIO(done.stdout)

    return call


def packed(frames):
    return b"".join(FRAME.pack(each.arbitration_id, len(each.data), bytes(each.data)) for each in frames)


def any_value(random):
    return random.choice([math.nan, math.inf, -1e30, *random.normal(0.0, [0.5, 0.5, 3.0, 100.0, 1e5])])


def test_frames_mean_the_same_in_c_and_in_python(node, can_map):
    random = np.random.default_rng(0)
    sensors, decoder, estimates = Encoder(can_map), Decoder(can_map), Encoder(can_map, "estimates")
    given, expected = b"", []
    for index in range(300):
        # Every third sample has only the frame that closes it, which must not inherit older readings.
        names = READINGS[: 2 if index % 3 == 0 else None]
        clock = {} if index % 3 == 0 else {"time_s": 1.7e9 + index / 8}
        frames = sensors.encode(clock | {name: any_value(random) for name in names})
        sample = {name: value for frame in frames for name, value in decoder.decode(frame).items()}
        values = {member.name: any_value(random) for member in schema.fields(Output)}
        values["flags"] = int(random.choice([0, 8193, 65535, 0x50002]))
        given += packed(frames) + np.array([tuple(values.values())], schema.dtype(Output)).tobytes()
        expected.append((len(frames), sample, estimates.encode({"time_s": math.nan} | clock | values)))

    printed = node(given)
    for count, sample, answer in expected:
        assert list(printed.read(count)) == [TAKEN] * (count - 1) + [ENDS_SAMPLE]
        found = np.frombuffer(printed.read(8 * len(READINGS)))
        np.testing.assert_allclose(found, [sample.get(name, math.nan) for name in READINGS])
        for frame in answer:
            assert FRAME.unpack(printed.read(FRAME.size)) == (frame.arbitration_id, 8, frame.data)


def test_damaged_repeated_and_foreign_frames_are_skipped(node):
    (frame,) = Encoder(load_can_map()).encode({"temperature_c": 20.0})
    identity, data = frame.arbitration_id, int.from_bytes(frame.data)
    flipped = [FRAME.pack(identity, 8, (data ^ 1 << bit).to_bytes(8)) for bit in range(64)]
    short, foreign = FRAME.pack(identity, 7, bytes(frame.data)), FRAME.pack(0x123, 8, bytes(frame.data))
    results = node(b"".join([*flipped, short, foreign, packed([frame, frame])])).read()
    assert list(results) == [DAMAGED] * 65 + [FOREIGN, TAKEN, DAMAGED]
