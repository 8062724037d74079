"""Why a cell file does not describe a pack, in words. Replay and `run` share it."""

from collections.abc import Mapping

from estimator.flags import Flag

_HIGH_RESISTANCE, _LOW_RESISTANCE = 1.5, 0.67
_LOW_SOH, _HIGH_SOH = 0.88, 1.1
_LARGE_OFFSET_C_RATE = 0.03


def poor_fit_warning(row: Mapping[str, float], has_temperature: bool) -> str:
    """The likely cause and its remedy, from what the filter had learned at a step flagged `poor_fit`."""
    return (
        "the cell file does not describe this pack (poor_fit), so the estimates are in doubt. "
        f"Likely cause: {_cause(row, has_temperature)}"
    )


def _cause(row: Mapping[str, float], has_temperature: bool) -> str:
    resistance, soh, offset_a = row["resistance_scale"], row["soh"], row["current_offset_a"]
    refit = "make a file for this cell with 'cellgauge fit'"
    odd_resistance = f"the resistance is {resistance:.2g} times the file's"
    if not has_temperature and not _LOW_RESISTANCE < resistance < _HIGH_RESISTANCE:
        side = "colder" if resistance > 1.0 else "warmer"
        return f"the cells are {side} than the 25 °C assumed, as {odd_resistance}. Give --ambient"
    if resistance <= _LOW_RESISTANCE:
        return (
            f"a wrong sign or unit of current, or more cells in parallel than --pack says, as "
            f"{odd_resistance}. If those are right, {refit}"
        )
    if soh <= _LOW_SOH:
        return (
            f"an aged or smaller cell, as the capacity is {soh:.0%} of the file's. Check --pack, give a "
            f"known state of health with --soh0, or {refit}"
        )
    if soh >= _HIGH_SOH:
        return f"a larger cell or pack, as the capacity is {soh:.0%} of the file's. Check --pack, or {refit}"
    if resistance >= _HIGH_RESISTANCE:
        return (
            f"an aged or other cell, a poor connection or fewer cells in parallel than --pack says, as "
            f"{odd_resistance}. Check --pack, or {refit}"
        )
    if abs(offset_a) >= _LARGE_OFFSET_C_RATE * row["capacity_ah"]:
        return f"a current sensor that is off by {offset_a:+.2g} A, or a load that it misses. Check both"
    if int(row["flags"]) & Flag.UNCALIBRATED:
        return "an SOC or temperature that the file was not fitted on. Fit it again with logs like this one"
    return f"the file is for another cell, or --pack has the wrong number in series. Check both, or {refit}"
