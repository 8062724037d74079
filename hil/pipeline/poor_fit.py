"""Why a cell file does not describe a pack, in words. Replay and `run` share it."""

from collections.abc import Mapping

_REVERSED_RESISTANCE, _LOW_RESISTANCE, _HIGH_RESISTANCE = 0.25, 0.67, 1.5
_LOW_SOH, _HIGH_SOH = 0.88, 1.12
_REFIT = "make a file for this cell with 'cellgauge fit'"


def poor_fit_warning(row: Mapping[str, float], has_temperature: bool) -> str:
    """The likely cause and its remedy, from what the filter had learned at a step flagged `poor_fit`."""
    return (
        "the cell file does not describe this pack (poor_fit), so the estimates are in doubt. "
        f"Likely cause: {_cause(row, has_temperature)}"
    )


def _cause(row: Mapping[str, float], has_temperature: bool) -> str:
    """The learned current offset is no evidence, as it also takes up any error in the voltage."""
    resistance, soh = row["resistance_scale"], row["soh"]
    by_resistance = f"as the resistance seems {resistance:.2g} times the file's"
    by_capacity = f"as the capacity seems {soh:.0%} of the file's"
    if resistance <= _REVERSED_RESISTANCE:
        return (
            f"the current's sign or unit, {by_resistance}. Check those, and the cells in parallel in --pack"
        )
    if soh <= _LOW_SOH:
        return f"an aged, smaller or other cell, {by_capacity}. Check --pack, give --soh0, or {_REFIT}"
    if soh >= _HIGH_SOH:
        return f"a larger or other cell, {by_capacity}. Check --cell and --pack, or {_REFIT}"
    if _LOW_RESISTANCE < resistance < _HIGH_RESISTANCE:
        return f"another cell, a wrong series count in --pack, or a sensor's offset. Check those, or {_REFIT}"
    high = resistance > 1.0
    if not has_temperature:
        return f"{'colder' if high else 'warmer'} cells than was assumed, {by_resistance}. Give --ambient"
    pack = "a poor contact, or fewer" if high else "or more"
    return f"another cell, {pack} in parallel than --pack says, {by_resistance}. Check those, or {_REFIT}"
