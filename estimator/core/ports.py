"""What goes into a step and what comes out, at pack level."""

from estimator.schema import Record, field


class Sample(Record):
    """One step's readings. NaN means no new reading."""

    current_a: float = field("A", "Mean current since the last step; discharge is positive")
    voltage_v: float = field("V", "Pack voltage under that current")
    temperature_c: float = field("degC", "Cell surface temperature")
    ambient_c: float = field("degC", "Ambient temperature")
    cell_min_v: float = field("V", "Voltage of the lowest cell")
    cell_max_v: float = field("V", "Voltage of the highest cell")


class Output(Record):
    """One step's estimates."""

    soc: float = field("1", "Charge left, over the slow-discharge capacity at 25 degC")
    soc_sigma: float = field("1", "Standard deviation of soc")
    soe: float = field("1", "Open-circuit energy left, over that of a full cell")
    usable_ah: float = field("Ah", "Charge that can be drawn before cut-off at the recent load")
    usable_wh: float = field("Wh", "Energy that can be drawn before cut-off at the recent load")
    discharge_power_w: float = field("W", "The most that can be drawn for 10 s within the limits")
    charge_power_w: float = field("W", "The most that can be accepted for 10 s within the limits")
    voltage_model_v: float = field("V", "Voltage predicted before this step's correction")
    core_temperature_c: float = field("degC", "Modelled core temperature")
    surface_temperature_c: float = field("degC", "Modelled surface temperature")
    heat_w: float = field("W", "Heat released")
    current_offset_a: float = field("A", "Learned offset of the current sensor")
    resistance_scale: float = field("1", "Learned resistance over that of the cell file")
    capacity_ah: float = field("Ah", "Learned capacity")
    soh: float = field("1", "Learned capacity over that of the cell file")
    soc_min: float = field("1", "SOC of the lowest cell; soc without cell_min_v")
    soc_max: float = field("1", "SOC of the highest cell; soc without cell_max_v")
    flags: int = field("", "Diagnostic bits")
    capacity_sigma_ah: float = field("Ah", "Standard deviation of capacity_ah")
    innovation_ratio: float = field(
        "1", "Recent voltage error over the expected one; about 1 if the file fits"
    )
    soc_display: float = field("1", "For people: 1 at full, 0 at cut-off under the recent load")
    time_to_empty_s: float = field("s", "At the recent load; NaN unless discharging")
    time_to_full_s: float = field("s", "At the recent charge current, with its taper; NaN unless charging")
    discharge_limit_a: float = field("A", "The most that can be drawn for 10 s")
    charge_limit_a: float = field("A", "The most that can be accepted for 10 s, as a positive number")
    discharge_peak_a: float = field("A", "The most that can be drawn for 2 s")
    charge_peak_a: float = field("A", "The most that can be accepted for 2 s")
    discharge_continuous_a: float = field("A", "The most that can be drawn for 60 s")
    charge_continuous_a: float = field("A", "The most that can be accepted for 60 s")
    equivalent_cycles: float = field("1", "Charge passed either way, over twice the cell file's capacity")


class Learned(Record):
    """What is worth keeping across a firmware update or a refit, for one cell. NaN means not known."""

    soc: float = field("1", "Charge left")
    soc_sigma: float = field("1", "Its standard deviation")
    capacity_ah: float = field("Ah", "Learned capacity")
    capacity_sigma_ah: float = field("Ah", "Its standard deviation")
    file_capacity_ah: float = field("Ah", "Capacity of the cell file under which it was learned")
    lost_lithium: float = field("1", "Share of that capacity lost as lithium")
    lost_lithium_sigma: float = field("1", "Its standard deviation")
    resistance_ohm: float = field("ohm", "Ten-second resistance at 25 degC and half charge")
    resistance_sigma_ohm: float = field("ohm", "Its standard deviation")
    offset_a: float = field("A", "What the current sensor reads at zero")
    offset_sigma_a: float = field("A", "Its standard deviation")
    equivalent_cycles: float = field("1", "Charge passed either way, over twice the cell file's capacity")
