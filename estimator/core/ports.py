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
