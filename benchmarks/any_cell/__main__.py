"""Print the accuracy of generic cells, borrowed files, and unattended fits of tests and field logs."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.any_cell.cases import GROUPS, rows

_HEADER = (
    "Group",
    "Case",
    "Error",
    "Limit",
    "Outside 3 sigma",
    "Median sigma",
    "Capacity, sigmas",
    "poor_fit",
    "Met",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"Some of: {', '.join(GROUPS)}.")
    parser.add_argument("--cache", type=Path, help="A folder that keeps the fitted cells between runs.")
    options = parser.parse_args()
    if unknown := set(options.groups) - set(GROUPS):
        parser.error(f"there is no group {unknown.pop()}")
    print_rows(options.cache, options.groups)


def print_rows(cache: Path | None, groups: Sequence[str]) -> None:
    """Those groups' rows as a Markdown table; with no group, all."""
    print("| " + " | ".join(_HEADER) + " |\n" + "|---" * len(_HEADER) + "|")
    with TemporaryDirectory() as scratch:
        for row in rows(cache or Path(scratch), groups):
            print(
                f"| {row.group} | {row.case} | {row.error:.2f} | {row.limit or ''} | {row.outside:.1%} | "
                f"{row.median_sigma:.1f} | {row.capacity_sigmas:.1f} | {row.poor_fit:.0%} | "
                f"{'yes' if row.met else 'no'} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
