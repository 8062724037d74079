import json

import pytest

from estimator.errors import InputError
from hil.logs.can import describe, render
from hil.logs.log import ReadOptions
from tests.can.traffic import LEAF, assert_same, frame, leaf_frames, read, write


def test_ids_buses_and_periods_need_no_map(tmp_path):
    frames = [
        frame(step / 50, 0x321, b"\1\2", bus) for step in range(100) for bus in (0, 1) if step % 5 * bus == 0
    ]
    description = describe(write(tmp_path, "gvret-ms", frames), ReadOptions())
    assert (description["frames"], description["duration_s"], description["buses"]) == (120, 1.98, ["0", "1"])
    assert [(row["bus"], row["id"], row["frames"], row["period_ms"]) for row in description["ids"]] == [
        ("0", "321", 100, 20),
        ("1", "321", 20, 100),
    ]
    assert "in ms" in description["assumed"][0] and "--dbc" in description["warnings"][0]
    assert json.loads(json.dumps(description, allow_nan=False)) == description
    assert "0    321  100     2      20.0" in render(description)


def test_a_bundled_map_that_fits_is_tried(tmp_path):
    path = write(tmp_path, "crtd", leaf_frames())
    description = describe(path, ReadOptions())
    assert (description["signals"], description["rows"]) == ("nissan-leaf", 120)
    assert description["ranges"]["current_a"] == (-15, 35)
    with pytest.raises(InputError, match="no frame matches"):
        describe(path, ReadOptions(signals="bmw-i3"))


def test_a_log_with_no_time_base_is_still_listed(tmp_path):
    description = describe(write(tmp_path, "candump", [frame(0, 0x1DB, bytes(8))] * 50), ReadOptions())
    assert (description["frames"], description["duration_s"]) == (50, None)
    assert ["--frame-period" in warning for warning in description["warnings"]] == [True]


def test_the_proposed_map_finds_sign_scale_markers_counter_and_crc(cli, tmp_path):
    path = write(tmp_path, "candump", leaf_frames())
    proposal = cli("inspect", path, "--dbc", LEAF.dbc_path, "--json").json["proposed_map"]
    assert "sign = -1, invalid = [1023]" in proposal
    assert 'counter = "counter"' in proposal and "polynomial = 0x85" in proposal
    (tmp_path / "proposed.toml").write_text(proposal)
    assert_same(read(path, tmp_path / "proposed.toml")[0], read(path)[0])


def test_a_sign_that_the_log_cannot_show_is_marked(tmp_path):
    frames = [frame(step / 100, 0x112, bytes.fromhex("1020c10e01720000")) for step in range(50)]
    description = describe(
        write(tmp_path, "crtd", frames), ReadOptions(), LEAF.dbc_path.with_name("bmw-i3.dbc")
    )
    assert "CHECK: this log does not show the sign" in description["proposed_map"]


def test_a_database_given_as_the_map_gets_a_remedy_that_works(cli, tmp_path):
    path, out = write(tmp_path, "candump", leaf_frames()), tmp_path / "out.csv"
    refused = cli("convert", path, "--signals", LEAF.dbc_path, "--out", out)
    assert refused.code == 2 and "> map.toml" in " ".join(refused.err.split())
    (tmp_path / "map.toml").write_text(cli("inspect", path, "--dbc", LEAF.dbc_path).out)
    assert_same(read(path, tmp_path / "map.toml")[0], read(path)[0])


def test_one_id_in_common_is_not_taken_for_a_bundled_map(tmp_path):
    frames = [frame(step / 10, 0x356, bytes(8)) for step in range(50)]
    assert describe(write(tmp_path, "candump", frames), ReadOptions())["signals"] is None
