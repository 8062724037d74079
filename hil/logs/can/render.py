"""A CAN log's inventory as lines for the terminal."""

from typing import Any

_COLUMNS = ("bus", "id", "frames", "bytes", "period_ms", "message")
_IDS_SHOWN = 500


def render(description: dict[str, Any]) -> list[str]:
    span = "" if description["duration_s"] is None else f" in {description['duration_s']:.6g} s"
    lines = [f"{description['log']}: {description['log_format']}, {description['frames']:,} frames{span}"]
    for kind in ("recognised", "assumed"):
        lines += [f"{kind}: {text}" for text in description[kind]]
    for kind in ("dropped", "repaired"):
        lines += [f"{kind}: {what}: {count:,}" for what, count in description[kind].items()]
    lines += [f"warning: {text}" for text in description["warnings"]]
    lines += ["", *_table(description["ids"])]
    if description["ranges"]:
        rows, net_ah = description["rows"], description["net_ah"]
        lines += [
            "",
            f"with --signals {description['signals']}: {rows:,} rows, net {net_ah:.5g} Ah",
        ]
        lines += [f"  {name}: {low:.6g} to {high:.6g}" for name, (low, high) in description["ranges"].items()]
    if description["proposed_map"]:
        # As comments, so that the whole output can be saved as the map.
        comments = [f"# {part}".rstrip() for line in lines for part in line.split("\n")]
        return [*comments, "", *description["proposed_map"].splitlines()]
    return lines


def _table(ids: list[dict[str, Any]]) -> list[str]:
    shown = ids[:_IDS_SHOWN]
    columns = [name for name in _COLUMNS if any(row[name] not in (None, "") for row in shown)]
    cells = [columns] + [["" if row[name] is None else str(row[name]) for name in columns] for row in shown]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    return lines + [f"and {len(ids) - len(shown)} more IDs; --json lists all"] * (len(ids) > len(shown))
