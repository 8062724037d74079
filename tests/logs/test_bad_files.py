"""Whatever the bytes, the answer is samples or a message."""

import gzip
import io
import struct
import tomllib
import zipfile
import zlib

import numpy as np
import polars as pl
import pytest
import scipy.io
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from estimator.errors import InputError
from hil.logs import open_log, streams
from hil.logs.draft import draft_map
from hil.logs.log import NeedsMap
from hil.logs.plain_table import read_plain_table
from tests.logs.binary import matlab5, matlab73
from tests.logs.made import CLEAN, table
from tests.logs.test_binary_formats import CYCLES, EXTRAS
from tests.logs.test_columns import LAYOUTS, SEVERAL
from tests.logs.test_long_tables import LONG
from tests.logs.test_makers import EXPORTS, script
from tests.logs.test_saved_forms import FORMS


def written(write):
    content = io.BytesIO()
    write(content)
    return content.getvalue()


def far_corner(content):
    with xlsxwriter.Workbook(content) as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, 1)
        sheet.write(1_000_000, 9000, 1)


def two_files(content):
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("a.csv", "a")
        archive.writestr("b.csv", "b")


MATLAB = written(lambda content: scipy.io.savemat(content, {"Data": script(1)}, do_compression=True))
PARQUET = written(pl.DataFrame(CLEAN).write_parquet)
HUGE_VARIABLE = zlib.compress(struct.pack("<II", 14, 3_000_000_000))
BINARY = {"matlab": MATLAB, "parquet": PARQUET} | {name: FORMS[name] for name in ("gzip", "zip", "workbook")}
REFUSED = {
    "empty": (b"", "is empty"),
    "blank": (b"\xef\xbb\xbf\r\n \r\n", "is empty"),
    "random": (np.random.default_rng(0).bytes(5000), "binary data"),
    "prose": (b"Dear all,\nthe log is attached.\n", "not a log in any known format"),
    "no header": (table(CLEAN).partition("\n")[2], "Add a header"),
    "only a header": (b"time_s,current_a,voltage_v\n", "no whole row"),
    "no usable time": (b"time_s,current_a,voltage_v\n1e300,1,3.7\n", "no row has a usable time"),
    "no voltage": (b"time_s,current_a\n0,1\n1,1\n", "no voltage column"),
    "misspelt": (table(CLEAN).replace("current_a", "curent_a"), "no current column"),
    "spectrum": (b"frequency_hz,real_ohm,imaginary_ohm\n1,0.02,-0.001\n", "impedance spectrum"),
    "long line": (table(CLEAN) + "1" * 1_100_000 + "\n", "limit of 1 MB"),
    "wide": (",".join(["c"] * 10_001) + "\n" + ",".join(["1"] * 10_001) + "\n", "limit of 10,000"),
    "two files": (written(two_files), "holds 2 files"),
    "vast sheet": (written(far_corner), "limit of 2 GB"),
    "vast variable": (
        MATLAB[:128] + struct.pack("<II", 15, len(HUGE_VARIABLE)) + HUGE_VARIABLE,
        "limit of 2 GB",
    ),
    "matlab 7.3": (b"MATLAB 7.3" + MATLAB[10:], "damaged"),
} | {f"cut {name}": (content[: len(content) // 2], "cut short") for name, content in BINARY.items()}


@pytest.mark.parametrize("case", REFUSED)
def test_refused_with_the_cause_and_no_output(cli, save, tmp_path, case):
    content, cause = REFUSED[case]
    path = save(content)
    outcome = cli("convert", path, "--out", tmp_path / "out.csv")
    assert outcome.code == 2
    assert cause in outcome.err
    assert str(path) in outcome.err
    assert list(tmp_path.iterdir()) == [path]


def test_a_missing_file_and_a_folder(cli, tmp_path):
    assert "Check the path" in cli("inspect", tmp_path / "none.csv").err
    assert "is a folder" in cli("inspect", tmp_path).err


@pytest.mark.parametrize("form", ["zip", "workbook"])
def test_the_unpacked_limit(read, monkeypatch, form):
    monkeypatch.setattr(streams, "UNPACKED_LIMIT_BYTES", 1000)
    with pytest.raises(InputError, match=r"^[^(]*unpacks to more"):
        read(FORMS[form])


def test_only_streamed_text_may_unpack_past_the_limit(read, monkeypatch):
    monkeypatch.setattr(streams, "UNPACKED_LIMIT_BYTES", 1000)
    assert len(read(FORMS["gzip"])[0]["time_s"]) == len(CLEAN["time_s"])
    with pytest.raises(InputError, match="unpacks to more"):
        read(gzip.compress(PARQUET))


def test_a_gzip_bomb_is_refused_from_its_start(read):
    start = gzip.compress(b"time_s,current_a,voltage_v\n0,1,3.7\n")
    with pytest.raises(InputError, match="limit of 2 GB"):
        read(start + 3000 * gzip.compress(b"1,1,3.7\n" * 125_000))


def test_a_packed_endless_line_is_refused_from_its_start(read):
    with pytest.raises(InputError, match="limit of 1 MB"):
        read(gzip.compress(b"1" * 5_000_000) + b"never reached")


SEEDS = [text.encode() for text in (table(CLEAN), *EXPORTS.values())] + list(BINARY.values())
FIELD_SEEDS = [
    *(one.encode() if isinstance(one, str) else one for one in (LAYOUTS | SEVERAL | LONG).values()),
    *(content for _, content in EXTRAS.values()),
    *(write(CYCLES) for write in (matlab5, matlab73)),
]
SEEDS += FIELD_SEEDS
SNIPPETS = [
    b"",
    b'"',
    b"\n",
    b",",
    b";",
    b"\t",
    b"\0",
    b"-",
    b":",
    b"1e308",
    b"9" * 30,
    b"\xff",
    b"nan",
    b" ",
]
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 40), st.sampled_from(SNIPPETS)), max_size=5)


def edited(content, edits):
    for share, removed, snippet in edits:
        at = int(share**2 * len(content))
        content = content[:at] + snippet + content[at + removed :]
    return content


@settings(max_examples=250)
@given(st.sampled_from(range(len(SEEDS))), EDITS)
def test_damage_gives_sound_samples_or_a_message(tmp_path_factory, seed, edits):
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes(edited(SEEDS[seed], edits))
    try:
        samples = open_log(path).read()
        assert len({len(column) for column in samples.values()}) == 1
        assert np.isfinite(samples["time_s"]).all()
        assert (np.diff(samples["time_s"]) >= 0).all()
        read_plain_table(path)
    except InputError as error:
        assert str(path) in str(error)
        if isinstance(error, NeedsMap):
            tomllib.loads(draft_map(path) or "")
