import pytest

CAR = ("range", "--cell", "a123-amp20", "--pack", "105s3p")


def test_it_works_with_only_a_cell_and_a_pack(cli):
    outcome = cli(*CAR)
    assert (outcome.code, outcome.err) == (0, "")
    assert "Range, km" in outcome.out
    assert "Air drag" in outcome.out


def test_a_sweep_gives_json_and_a_report(cli, tmp_path):
    found = cli(*CAR, "--ambient", "-20,0", "--ambient", 25, "--report", tmp_path / "r.html", "--json").json
    ranges_km = [each["range_km"] for each in found["sweep"]]
    assert [each["ambient_c"] for each in found["sweep"]] == [-20, 0, 25]
    assert found["range_km"] == ranges_km[0] < ranges_km[1] < ranges_km[2]
    assert "Range against ambient" in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "gains"),
    [
        (["--no-cabin"], True),
        (["--no-self-heating"], False),
        (["--rc", "0"], True),
        (["--control", "current"], True),
        (["--sun", 600], True),
        (["--precondition-cabin", 25], True),
        (["--precondition-battery", 25], True),
        (["--soc0", 0.7], False),
        (["--end-soc", 0.4], False),
    ],
)
def test_each_option_reaches_the_simulation(cli, options, gains):
    plain, changed = (cli(*CAR, "--ambient", -10, "--json", *more).json["range_km"] for more in ([], options))
    assert (changed > plain) if gains else (changed < plain)


def test_a_hybrid_reports_weighted_consumption(cli):
    assert "Weighted, L/100 km" in cli(*CAR, "--vehicle", "waterloo-phev").out


def test_a_pack_that_is_too_small_is_explained(cli, tmp_path):
    outcome = cli(
        "range",
        "--cell",
        "a123-amp20",
        "--pack",
        "1s1p",
        "--ambient",
        "-30,25",
        "--report",
        tmp_path / "r.html",
    )
    assert outcome.code == 0
    assert "cannot finish one lap" in outcome.err
    assert "outside its calibration" in outcome.err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--ambient", "cold"], "not a number"),
        (["--ambient", "nan"], "is not from"),
        (["--ambient", "298"], "is not from"),
        (["--vehicle", "compact"], "Did you mean 'compact-ev'"),
        (["--cycle", "missing.csv"], "no such drive cycle"),
    ],
)
def test_bad_options_are_refused(cli, options, cause):
    outcome = cli(*CAR, *options)
    assert (outcome.code, outcome.out) == (2, "")
    assert cause in outcome.err


def test_the_report_never_replaces_the_cycle(cli, tmp_path):
    cycle = tmp_path / "cycle.csv"
    cycle.write_text("time_s,speed_m_s\n0,10\n60,10\n")
    assert cli(*CAR, "--cycle", cycle, "--report", cycle).code == 2
    assert cycle.read_text().startswith("time_s")
