import os
import select
import subprocess
import sys
import time
import tty
from contextlib import contextmanager

import polars as pl
import tomli_w

from hil.bench.emulator.rehearsal import Rehearsal
from hil.bench.session import Changes, Session
from hil.threads import in_background

PATIENCE_S = 240.0
PAIR = ("rigol-dl3000", "rigol-dp800")
SOURCE = ("keysight-n7900",)


def step(kind, duration_s=None, **keys):
    return {"kind": kind, **({} if duration_s is None else {"duration_s": duration_s}), **keys}


def run(path, **options):
    return Session(str(path), **options).run()


def truth(result, name):
    return result.trace.column("truth", name)


def read_log(path):
    return {column.name: column.to_numpy() for column in pl.read_csv(path, infer_schema_length=None)}


def wait_for(condition):
    give_up_at = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < give_up_at, "the condition never came true"
        time.sleep(0.01)


@contextmanager
def process(*arguments):
    """cellgauge in a process of its own."""
    command = [sys.executable, "-m", "hil.cli", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as child:
        try:
            yield child
        finally:
            child.kill()


@contextmanager
def null_modem():
    """Two serial ports that are wired to each other."""
    (one, one_far), (other, other_far) = os.openpty(), os.openpty()
    for far in (one_far, other_far):
        tty.setraw(far)

    def carry(done):
        while not done.is_set():
            for end in select.select([one, other], [], [], 0.05)[0]:
                os.write(other if end == one else one, os.read(end, 4096))

    try:
        with in_background(carry):
            yield os.ttyname(one_far), os.ttyname(other_far)
    finally:
        for descriptor in (one, one_far, other, other_far):
            os.close(descriptor)


@contextmanager
def emulated(
    scenario, folder, profiles=SOURCE, *, pty=False, delay_s=0.0, odd_share=0.0, changes=None, **tables
):
    """An emulated cycler and its rig file, into which `tables` are merged. No time-out is near by default."""
    rehearsal = Rehearsal(str(scenario), changes or Changes(), profiles, delay_s, odd_share)
    path = folder / "rig.toml"
    path.unlink(missing_ok=True)
    with rehearsal.serving(path, pty) as rig:
        written = rig.model_dump(exclude_none=True)
        written["timing"] |= {"timeout_s": 60.0, "stale_s": 60.0, "watchdog_s": 600}
        for name, table in tables.items():
            written[name] = (
                {**written.get(name, {}), **table} if isinstance(table, dict) else table(written[name])
            )
        path.write_text(tomli_w.dumps(written))
        yield rehearsal, path
