"""Accuracy in service: aged cells, slow loggers, wrong states, and cells that were never tested."""

import argparse
from collections.abc import Iterable
from pathlib import Path

from benchmarks.accuracy.__main__ import print_table
from benchmarks.any_cell.__main__ import print_rows as print_any_cell
from benchmarks.data import data_folder
from benchmarks.service import aged_cell, one_charge, particle_cell, slow_logger, wrong_state
from benchmarks.service.case import Case, estimates_of, score

PARTS = ("aged", "charge", "simulated", "slow", "wrong", "any-cell")
_HEADER = (
    "Case",
    "RMSE",
    "Limit",
    "Outside 3 sigma",
    "Median sigma",
    "Capacity",
    "Worst",
    "`poor_fit`",
    "Missed",
)


def table(title: str, cases: Iterable[Case]) -> None:
    rows = []
    for case in cases:
        found = score(case, estimates_of(case))
        missed = {"RMSE": found.rmse > case.limit, "sigma": not found.sigma_holds(case.limit)}
        rows.append(
            [
                case.name,
                f"{found.rmse:.1f}",
                f"{case.limit:g}",
                f"{found.outside:.1%}",
                f"{found.median_sigma:.1f}",
                f"{found.capacity_error:+.1%} ± {found.capacity_sigma:.1%}",
                f"{found.worst_capacity_error:.0%}",
                f"{found.poor_fit:.0%}",
                ", ".join(name for name, is_missed in missed.items() if is_missed),
            ]
        )
    print_table(title, _HEADER, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"Some of: {', '.join(PARTS)}")
    parser.add_argument("--cache", type=Path, help="A folder that keeps the fitted cells of any-cell")
    options, data = parser.parse_args(), data_folder()
    parts = options.parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    if "aged" in parts:
        table("A real cell as it ages", aged_cell.cases(data, aged_cell.new_cell(data)))
    if "charge" in parts:
        print_table("One charge from 35 to 80%, by health", one_charge.HEADER, one_charge.rows(data))
    if "simulated" in parts:
        table("Ten simulated days from 35 to 80%", particle_cell.cases())
    if "slow" in parts:
        table("Slow loggers and poor sensors", slow_logger.cases(data))
    if "wrong" in parts:
        print_table("A confident but wrong state", wrong_state.HEADER, wrong_state.rows(data))
    if "any-cell" in parts:
        print("\nCells that were never tested\n")
        print_any_cell(options.cache, ())


if __name__ == "__main__":
    main()
