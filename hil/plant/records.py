"""The records that the plant's compiled loop works on."""

from estimator.core.state import Circuit, Model, Response
from estimator.schema import Record, field

# What held a step's load below its demand.
UNLIMITED = 0
CURRENT_LIMIT = 1
TEMPERATURE_LIMIT = 2
SET_VOLTAGE = 3  # The voltage of a CC-CV step
VOLTAGE_LIMIT = 4
SOC_LIMIT = 5


class Group(Record):
    """Equal cells of the string, simulated as one."""

    count: float = field("", "Series positions that it stands for")
    model: Model = field("", "Their state")
    circuit: Circuit = field("", "Their circuit during this step")
    slow_a: float = field("A", "Current in the third branch's resistor")
    trial: Model = field("", "Their state after the load last tried")
    trial_slow_a: float = field("A", "The same for the third branch")
    response: Response = field("", "Their voltage and heat under that load")


class Physics(Record):
    """What the plant adds to the core's model."""

    slow_branch: float = field("1", "Resistance of the third branch, over the sum of the others")
    slow_tau_s: float = field("s", "Its time constant")
    self_heating: bool = field("", "Otherwise the cells are held at the ambient")


class Demand(Record):
    """What one step asks of the pack. NaN means not given."""

    dt_s: float = field("s", "Length of the step")
    current_a: float = field("A", "Current to draw")
    power_w: float = field("W", "Power to draw")
    voltage_v: float = field("V", "Voltage to hold; beside a current or power, the voltage not to pass")
    ambient_c: float = field("degC", "Ambient temperature")
    derate: bool = field("", "Keep within the cell's limits, as a vehicle's controller would")


class Truth(Record):
    """The pack at the end of a step."""

    time_s: float = field("s", "Time since the start")
    current_a: float = field("A", "Current during the step")
    voltage_v: float = field("V", "Terminal voltage")
    power_w: float = field("W", "Terminal power")
    soc: float = field("1", "Charge left in all cells, over their present capacity")
    soe: float = field("1", "Open-circuit energy left in all cells, over what they hold when full")
    soc_min: float = field("1", "SOC of the emptiest cell")
    soc_max: float = field("1", "SOC of the fullest cell")
    capacity_ah: float = field("Ah", "Present capacity, by the mean cell")
    cell_min_v: float = field("V", "Voltage of the lowest cell")
    cell_max_v: float = field("V", "Voltage of the highest cell")
    temperature_c: float = field("degC", "Mean surface temperature")
    core_temperature_c: float = field("degC", "Mean core temperature")
    ambient_c: float = field("degC", "Ambient temperature")
    heat_w: float = field("W", "Heat released")
    discharged_ah: float = field("Ah", "Net charge drawn since the start")
    stored_wh: float = field("Wh", "Open-circuit energy left; it falls by delivered_wh plus lost_wh")
    delivered_wh: float = field("Wh", "Net energy at the terminals since the start")
    lost_wh: float = field("Wh", "Energy lost to resistance and hysteresis since the start")
    limit: int = field("", "What held the load below the demand; UNLIMITED if nothing did")
