"""Finding a message's rolling counter and checksum from its frames, for a proposed map."""

import re
from collections.abc import Iterator

import numpy as np

from hil.signals.batch import Batch
from hil.signals.binder import Binder, SignalSource
from hil.signals.candidates import rule_of
from hil.signals.checksum import Checksum

_FRAMES_FOR_A_CHECKSUM = 8


def guards_of(binder: Binder, batch: Batch) -> Iterator[tuple[str, object]]:
    """The keys of `[messages.NAME]` and their values, but only those that the frames bear out."""
    payload = batch.payload[: binder.message.length, batch.lengths >= binder.message.length]
    counter = checksum = None
    for signal in binder.message.signals if payload.shape[1] > _FRAMES_FOR_A_CHECKSUM else ():
        rule = rule_of(binder, "", SignalSource(signal=(signal.name,)))
        if rule is None or signal.multiplexer_ids:
            continue
        field, words = rule.quantities[0].field, signal.name.lower()
        if re.search("count|cnt|alive|prun|roll", words) and np.mean(np.diff(field.read(payload)) == 1) > 0.5:
            counter = counter or signal.name
        elif re.search("crc|sum|chk", words) and field.bits == 8 and len(field.pieces) == 1:
            checksum = checksum or _checksum(signal.name, field.end - 1, Batch(payload, batch.lengths))
    yield from ((key, value) for key, value in (("counter", counter), ("checksum", checksum)) if value)


def _checksum(signal: str, byte: int, batch: Batch) -> dict[str, object] | None:
    payload = np.unique(batch.payload, axis=1)[:, :200]
    covered = [each for each in range(len(payload)) if each != byte]
    kinds: list[dict[str, object]] = [{"kind": "sum8"}, {"kind": "xor8"}]
    kinds += [{"polynomial": each} for each in range(3, 256, 2)]
    for kind in kinds if payload.shape[1] >= _FRAMES_FOR_A_CHECKSUM else ():
        # Any initial value or data ID leaves one constant between the plain checksum and the byte sent.
        plain = Checksum.model_validate({"signal": signal, **kind}).of(payload, covered)
        is_sum = kind == {"kind": "sum8"}
        rests = np.bincount(payload[byte] - plain & 0xFF if is_sum else payload[byte] ^ plain)
        if rests.max() >= 0.95 * payload.shape[1] and len(np.unique(payload[byte])) > 2:
            keys = {"signal": signal, **kind, "initial" if is_sum else "final_xor": int(rests.argmax())}
            return {key: value for key, value in keys.items() if value}
    return None
