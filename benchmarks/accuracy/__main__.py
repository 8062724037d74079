"""Print the accuracy tables. With --compare, also the other methods and the rehearsal of an unseen cell."""

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from benchmarks.accuracy import gauge, methods, open_loop
from benchmarks.accuracy.protocol import (
    CASES,
    Drive,
    Method,
    check_drives,
    each_second,
    from_first_load,
    honesty,
    read_drive,
    rmse_by_temperature,
    score,
    starts_anywhere,
    trials,
)
from benchmarks.data import data_folder
from estimator.cell import Cell, load_cell
from estimator.fit.inputs import Settings
from hil.calibration.fitting import Sources, calibrate


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """As Markdown, for the docs."""
    lines = ["| " + " | ".join(row) + " |" for row in (header, ["---"] * len(header), *rows)]
    print(f"\n{title}\n", *lines, sep="\n", flush=True)


def soc_table(title: str, named: dict[str, Method], drives: list[Drive]) -> None:
    temperatures_c = sorted({drive.temperature_c for drive in drives})
    rows = []
    for name, method in named.items():
        scores = [score(method, trial) for drive in drives for trial in trials(drive)]
        for case in CASES:
            rmse, (outside, sigma) = rmse_by_temperature(scores, case), honesty(scores, case)
            errors = [f"{rmse[each]:.2f}" if each in rmse else "" for each in temperatures_c]
            rows.append(
                [name, case, *errors, *([f"{outside:.1%}", f"{sigma:.2f}"] if sigma > 0 else ["", ""])]
            )
    header = [
        "Method",
        "Case",
        *(f"{each:g} °C" for each in temperatures_c),
        "Outside 3 sigma",
        "Median sigma",
    ]
    print_table(f"{title}: SOC RMSE in points", header, rows)


def starts_table(data: Path) -> None:
    rows = []
    for name in ("lg-hg2", "a123-26650"):
        method = methods.cellgauge(load_cell(name))
        scores = [
            score(method, trial) for drive in check_drives(data, name) for trial in starts_anywhere(drive)
        ]
        rmse, (outside, sigma) = [each.rmse for each in scores], honesty(scores, "anywhere")
        rows.append(
            [
                name,
                str(len(rmse)),
                f"{np.mean(rmse):.1f}",
                f"{max(rmse):.1f}",
                f"{outside:.1%}",
                f"{sigma:.1f}",
            ]
        )
    header = ["Cell", "Starts", "Mean RMSE", "Worst", "Outside 3 sigma", "Median sigma"]
    print_table("The first hour from any moment, in points", header, rows)


def model_table(cells: dict[str, Cell], drives: list[Drive]) -> None:
    temperatures_c = sorted({drive.temperature_c for drive in drives})
    rows = []
    for name, cell in cells.items():
        results = [(drive.temperature_c, open_loop.open_loop(cell, drive)) for drive in drives]
        lines = {f"{name}: voltage, mV": ("voltage_rmse_v", 1e3, 1)}
        if not rows:
            lines |= {
                "Surface, K": ("surface_rmse_k", 1, 2),
                "Surface with common-current heat, K": ("common_current_rmse_k", 1, 2),
            }
        for label, (key, scale, digits) in lines.items():
            means = [
                np.mean([getattr(each, key) for at_c, each in results if at_c == want])
                for want in temperatures_c
            ]
            rows.append([label, *(f"{scale * mean:.{digits}f}" for mean in means)])
    print_table("lg-hg2 from current alone: RMSE", ["", *(f"{each:g} °C" for each in temperatures_c)], rows)


def gauge_tables(data: Path) -> None:
    cell = load_cell("lg-hg2")
    tests = sorted(
        map(read_drive, (data / "lg-hg2/check").glob("*Cap_1C*")), key=lambda test: test.temperature_c
    )
    errors = np.array([open_loop.usable_errors(cell, test) for test in tests]).T
    rows = [
        [name, *(f"{each:.2f}" for each in row)]
        for name, row in zip(("usable_ah", "usable_wh"), errors, strict=True)
    ]
    print_table(
        "1C discharges: RMSE in % of full", ["", *(f"{test.temperature_c:g} °C" for test in tests)], rows
    )

    shown = [gauge.discharge(cell, test) for test in tests]
    rows = [
        ["`soc_display` at the end, points", *(f"{100 * each.end:.1f}" for each in shown)],
        ["Its largest rise", *(f"{100 * each.against:g}" for each in shown)],
        ["`time_to_empty_s`, mean error in s", *(f"{each.time_error_s:.0f}" for each in shown)],
    ]
    print_table("The same discharges", ["", *(f"{test.temperature_c:g} °C" for test in tests)], rows)
    shown = [gauge.charge(cell, path) for path in sorted((data / "lg-hg2/charges").iterdir())]
    shares = np.sort([each.time_error_s / each.mean_left_s for each in shown])
    row = [
        f"{min(each.end for each in shown):.3f}",
        *(f"{each:.0%}" for each in (np.median(shares), *shares[-2:])),
    ]
    header = ["Lowest `soc_display` at the end", "`time_to_full_s`: median", "Second worst", "Worst"]
    print_table("The charges: mean error over the mean time left", header, [row])

    charges = np.array(
        [open_loop.charge_errors(cell, path) for path in sorted((data / "lg-hg2/charges").iterdir())]
    )
    rows = [
        [name, *(f"{each:.2f}" for each in pick(charges, axis=0))]
        for name, pick in (("Mean", np.mean), ("Worst", np.max))
    ]
    print_table(
        f"{len(charges)} charges, in points",
        ["", "RMSE", "Short of full at the end", "Largest jump in 1 s"],
        rows,
    )

    paths = sorted((data / "bmw-i3-trips/check").iterdir())
    trips = [open_loop.trip_error(load_cell("bmw-i3-60ah"), "96s1p", path) for path in paths]
    row = [f"{each:.2f}" for each in (*trips, np.nanmean(trips))]
    print_table(
        "BMW i3 against the car's SOC: RMSE in points", [*(path.stem for path in paths), "Mean"], [row]
    )


def fitted(paths: Iterable[Path], branches: int = 2) -> Cell:
    return calibrate(Sources(sorted(paths)), Settings(branches=branches)).cell


def rehearsal_logs(data: Path) -> list[Path]:
    """One slow test at 25 °C; a pulse test and two drives at each of five temperatures."""
    paths = [path for path in (data / "lg-hg2/fit").iterdir() if "40degC" not in path.name]
    return [path for path in paths if any(word in path.name for word in ("HPPC", "Mixed", "C20DisCh_25"))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--compare", action="store_true")
    compare, data = parser.parse_args().compare, data_folder()
    for name, tuning in (("lg-hg2", "*Mixed1_[2n][51]*"), ("a123-26650", "*UDDS*")):
        cell, drives = load_cell(name), check_drives(data, name)
        cells = {"2RC": cell}
        if compare:
            cells |= {
                label: fitted((data / name / "fit").iterdir(), rc) for label, rc in (("1RC", 1), ("Rint", 0))
            }
        named = {label: methods.cellgauge(each) for label, each in cells.items()}
        if compare:
            tuning_drives = [read_drive(path) for path in sorted((data / name / "fit").glob(tuning))]
            named["Textbook EKF"] = methods.tuned_textbook(cell, tuning_drives)
            named["Coulomb counter"] = methods.coulomb_counter(cell)
        soc_table(name, named, drives)
        if name == "lg-hg2":
            cold = [each_second(drive) for drive in drives if drive.temperature_c <= 0]
            soc_table("lg-hg2, logged at 1 Hz", {"2RC": named["2RC"]}, cold)
            model_table(cells, drives)
    starts_table(data)
    gauge_tables(data)
    if compare:
        drives = [drive for drive in check_drives(data, "lg-hg2") if drive.temperature_c < 30]
        named = {"2RC": methods.cellgauge(fitted(rehearsal_logs(data)))}
        soc_table("Fitted on a subset", named, drives)
        soc_table("The same, on drives that begin under load", named, list(map(from_first_load, drives)))


if __name__ == "__main__":
    main()
