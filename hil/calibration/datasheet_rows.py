"""What the rows of datasheet tables mean. A row may give several things at once."""

import math
from collections.abc import Iterable, Iterator

from estimator.core.parameters import ROOM_C
from estimator.datasheet.evidence import PULSE_S, CapacityTest, CircuitPoint, Evidence, OcvPoint, Pulse
from estimator.datasheet.sheet import Datasheet
from estimator.errors import InputError
from hil.calibration.datasheet_columns import Columns

Row = dict[str, float]
_PULSE_TIMES_S = (1.0, 2.0, 5.0, PULSE_S)
_SHORTEST_TAU_S = 0.02  # For a time constant that was rounded to zero
_MOST_DROP = 2.0  # At 1C, over the highest voltage
_MOST_CAPACITY = 1.1  # Of the datasheet's


class _RowError(Exception):
    """The cause and the remedy; the place is added where it is known."""


def gather(sheet: Datasheet, tables: Iterable[Columns]) -> Evidence:
    evidence = Evidence()
    for table in tables:
        rows = table.rows()
        if not rows or not table.values.keys() & {"ocv_v", "r0_ohm", "r_discharge_10s_ohm", "capacity_ah"}:
            raise InputError(
                f"{table.path}: gives no OCV, resistance or capacity. "
                "It needs one of the columns ocv_v, r0_ohm, r_discharge_10s_ohm and capacity_ah."
            )
        for number, row in enumerate(rows, start=1):
            try:
                _check(sheet, table, row)
                _take(sheet, row, evidence)
            except _RowError as error:
                raise InputError(f"{table.path}, selected data row {number}: {error}") from None
    return evidence


def _check(sheet: Datasheet, table: Columns, row: Row) -> None:
    # Merged cells in a spreadsheet come out empty, and must not pass for room temperature.
    for name in table.values.keys() & {"temperature_c", "ambient_c", "capacity_1c_ah"}:
        _cell(row, name)
    for name in row.keys() & {"r0_ohm", "r_discharge_10s_ohm", "r_charge_10s_ohm"}:
        if row[name] * sheet.one_c_a > _MOST_DROP * sheet.limits.max_voltage_v:
            raise _RowError(
                f"{name} is {row[name]:g}, which is not possible for {sheet.capacity_ah:g} Ah. "
                "If it is in milliohms, end its name in _mohm."
            )


def _take(sheet: Datasheet, row: Row, evidence: Evidence) -> None:
    temperature_c = row.get("temperature_c", row.get("ambient_c", ROOM_C))
    for test in _capacity_tests(sheet, row, temperature_c):
        _add_test(sheet, test, evidence.capacities)
    if not row.keys() & {"ocv_v", "r0_ohm", "r_discharge_10s_ohm", "r_charge_10s_ohm"}:
        return
    # An SOC beside a 1C capacity is a fraction of that capacity, counted from full.
    span = min(row.get("capacity_1c_ah", sheet.capacity_ah) / sheet.capacity_ah, 1.0)
    place = (temperature_c, 1.0 - (1.0 - _cell(row, "soc")) * span)
    if "ocv_v" in row:
        evidence.ocv.append(OcvPoint(*place, row["ocv_v"]))
    current_a = _current(sheet, row)
    for name, sign in (("r_discharge_10s_ohm", 1.0), ("r_charge_10s_ohm", -1.0)):
        if name in row:
            evidence.pulses.append(Pulse(*place, sign * abs(current_a or sheet.one_c_a), PULSE_S, row[name]))
    if "r0_ohm" not in row:
        return
    branches = _branches(row)
    if current_a:
        # Branches that were fitted to one pulse each are worth only the response that they add up to.
        for time_s in _PULSE_TIMES_S:
            total_ohm = row["r0_ohm"] - sum(ohm * math.expm1(-time_s / tau_s) for ohm, tau_s in branches)
            evidence.pulses.append(Pulse(*place, current_a, time_s, total_ohm))
    elif any(point[:2] == place for point in evidence.circuits):
        raise _RowError(
            "a circuit for this temperature and SOC came before. Keep one, or choose under [select]."
        )
    else:
        fast, slow = [*branches, (0.0, 10.0), (0.0, 200.0)][:2]
        evidence.circuits.append(CircuitPoint(*place, row["r0_ohm"], *fast, *slow))


def _cell(row: Row, name: str) -> float:
    if name not in row:
        raise _RowError(f"it has no {name}. Add that column, or fill it in.")
    return row[name]


def _current(sheet: Datasheet, row: Row) -> float:
    """Zero if the row gives none."""
    return row.get("current_a", row.get("c_rate", 0.0) * sheet.one_c_a)


def _branches(row: Row) -> list[tuple[float, float]]:
    """Resistance and time constant, the faster first."""
    branches = []
    for index in (1, 2):
        if row.keys() & {f"r{index}_ohm", f"tau{index}_s", f"c{index}_f"}:
            ohm = _cell(row, f"r{index}_ohm")
            tau_s = ohm * row[f"c{index}_f"] if f"c{index}_f" in row else _cell(row, f"tau{index}_s")
            branches.append((ohm, max(tau_s, _SHORTEST_TAU_S)))
    return sorted(branches, key=lambda branch: branch[1])


def _capacity_tests(sheet: Datasheet, row: Row, temperature_c: float) -> Iterator[CapacityTest]:
    held = "temperature_c" in row
    if "capacity_1c_ah" in row:
        yield CapacityTest(temperature_c, sheet.one_c_a, row["capacity_1c_ah"], math.nan, held)
    if "capacity_ah" in row:
        current_a = _current(sheet, row)
        if current_a <= 0.0:
            raise _RowError("a capacity needs its discharge rate. Give a c_rate or current_a above zero.")
        yield CapacityTest(temperature_c, current_a, row["capacity_ah"], row.get("energy_wh", math.nan), held)


def _add_test(sheet: Datasheet, test: CapacityTest, tests: list[CapacityTest]) -> None:
    if test.capacity_ah > _MOST_CAPACITY * sheet.capacity_ah:
        raise _RowError(
            f"{test.capacity_ah:g} Ah is far more than the cell's {sheet.capacity_ah:g} Ah. Check the unit."
        )
    same = next((other for other in tests if other[:2] == test[:2] and other.held == test.held), None)
    if same is None:
        tests.append(test)
    elif same.capacity_ah != test.capacity_ah:
        raise _RowError(
            f"the capacity at {test.temperature_c:g} °C and {test.current_a:g} A was {same.capacity_ah:g} Ah "
            f"before, and is {test.capacity_ah:g} Ah here. Keep one, or choose under [select]."
        )
