"""The records that change from step to step."""

from estimator.schema import Record, Vector, field

# The filter's states. It keeps their errors; the values themselves are named fields.
SOC = 0
BRANCH2 = 1
HYSTERESIS = 2
OFFSET = 3
DEPLETION = 4
RESISTANCE = 5
TABLE_ERROR = 6
LOAD_ERROR = 7
STATES = 8

# The states of an extreme cell, each against the mean cell.
EXTREME_SOC = 0
EXTREME_RESISTANCE = 1
EXTREME_DEPLETION = 2
EXTREME_STATES = 3


class Model(Record):
    """One cell's physical state."""

    soc: float = field("1", "Charge left; may pass 0 and 1 a little")
    branch1_a: float = field("A", "Current in the fast branch's resistor")
    branch2_a: float = field("A", "Current in the slow branch's resistor")
    hysteresis: float = field("1", "1 after a long charge, -1 after a long discharge")
    core_c: float = field("degC", "Core temperature")
    surface_c: float = field("degC", "Surface temperature")
    depletion: float = field("1", "Capacity of a new cell over this one's")
    resistance_scale: float = field("1", "Resistance over that of the tables")


class Circuit(Record):
    """The tables' values at one SOC and temperature, resistances scaled."""

    soc: float = field("1", "Where they were looked up")
    ocv_v: float = field("V", "Open-circuit voltage, shift included")
    ocv_slope_v: float = field("V", "Slope of the OCV curve over SOC, at the surface")
    hysteresis_v: float = field("V", "Half the gap between the hysteresis branches")
    r0_ohm: float = field("ohm", "Series resistance")
    r1_ohm: float = field("ohm", "Fast branch resistance")
    r2_ohm: float = field("ohm", "Slow branch resistance")
    tau1_s: float = field("s", "Fast branch time constant")
    tau2_s: float = field("s", "Slow branch time constant")
    knee0_a: float = field("A", "Current above which the series resistance falls")
    knee1_a: float = field("A", "The same for the fast branch")
    knee2_a: float = field("A", "The same for the slow branch")
    lag1_per_a: float = field("1/A", "SOC by which the fast branch's current drains the surface")
    lag2_per_a: float = field("1/A", "The same for the slow branch")
    lag_slope_v: float = field("V", "Mean slope of the OCV between the surface's SOC and the cell's")
    ohmic_share: float = field("1", "Part of the series resistance that does not fall with current")
    charge_factor: float = field("1", "Resistance to charge over discharge")
    entropy_v_per_k: float = field("V/K", "dOCV/dT")
    error_v: float = field("V", "Standard deviation of the model's slow error")
    error_fraction: float = field("1", "The model's quick error over the overpotential")


class Response(Record):
    """What the circuit does under one load."""

    voltage_v: float = field("V", "Terminal voltage")
    drop_v: float = field("V", "Overpotential: the sum of the drops across the resistors")
    heat_w: float = field("W", "Heat released")


class Watch(Record):
    """The health of one sensor."""

    value: float = field("", "Last plausible reading")
    age_s: float = field("s", "Time since it came")
    period_s: float = field("s", "Usual time between readings")
    frozen_s: float = field("s", "Time for which it has not changed")
    seen: bool = field("", "There has been a reading")
    fresh: bool = field("", "This step brought one")


class Sensors(Record):
    """The health of the inputs."""

    current: Watch = field("", "In A")
    voltage: Watch = field("", "In V")
    temperature: Watch = field("", "In degC")
    voltage_rise_v: float = field("V", "Sudden rises of the voltage while the current has been frozen")
    voltage_fall_v: float = field("V", "Sudden falls of the same")
    frozen_load_a: float = field("A", "The current when the voltage last changed")
    load_swing_a: float = field("A", "Its largest departure from that since")


class Window(Record):
    """Sums over the steps since the last correction."""

    steps: int = field("", "Steps taken")
    voltages: int = field("", "Steps with a usable voltage")
    temperatures: int = field("", "Steps with a usable temperature")
    charge_as: float = field("As", "Net charge drawn")
    throughput_as: float = field("As", "Charge passed either way")
    blind_s: float = field("s", "Time without a usable current")
    heat_j: float = field("J", "Heat released")
    innovation_v: float = field("V", "Sum of measured less predicted voltage")
    drop_v: float = field("V", "Sum of the overpotential at those readings")
    temperature_c: float = field("degC", "Sum of measured temperature")


class Filter(Record):
    """The Kalman filter. Its mean assumes the worst of sensor and cell; the estimate weighs that."""

    offset_a: float = field("A", "What the current sensor reads at zero")
    table_error: float = field("1", "The tables' slow error, in standard deviations")
    load_error: float = field("1", "The error that follows the load, in standard deviations")
    table_sigma_v: float = field("V", "One standard deviation of the first")
    load_sigma_v: float = field("V", "One standard deviation of the second")
    slope_v: float = field("V", "The least that the voltage changes with SOC, across its uncertainty")
    bend_v: float = field("V", "What a straight line misses across that uncertainty")
    recent_drop_v: float = field("V", "Recent size of the overpotential")
    soc_sigma: float = field("1", "Standard deviation of the estimated SOC")
    blind_s: float = field("s", "Time for which the current has been unknown")
    mismatch_s: float = field("s", "Time for which the voltage has been far from the model's")
    full_odds: float = field("1", "Odds, before the later voltages, that the cell was full at the start")
    counted_s: float = field("s", "Time for which the current has been counted since that start")
    counted_as: float = field("As", "Charge that the sensor has read in that time")
    gap: Vector = field("", "The filter's mean less the estimate", STATES)
    covariance: Vector = field("", "Covariance of the filter's mean, row by row", STATES * STATES)
    row: Vector = field("", "Scratch: decay factors, then the measurement's Jacobian", STATES)
    scratch: Vector = field("", "Scratch: covariance times that Jacobian", STATES)


class Extreme(Record):
    """The lowest or the highest cell of a pack, against the mean cell."""

    mean: Vector = field("1", "Its excess of SOC, resistance and depletion", EXTREME_STATES)
    covariance: Vector = field("1", "Their covariance, row by row", EXTREME_STATES * EXTREME_STATES)
    difference_v: float = field("V", "Its latest voltage less the mean cell's")
    drop_v: float = field("V", "The mean cell's overpotential at that reading")
    error_v: float = field("V", "The part of that difference which its states did not explain")
    fresh: bool = field("", "That reading has not been used yet")


class Gauge(Record):
    """What can still be drawn, from a projection to cut-off that is spread over many steps."""

    load_weight_s: float = field("s", "Fading sum of time in use")
    load_as: float = field("As", "Fading sum of discharge current")
    load_squared_a2s: float = field("A2s", "Fading sum of its square")
    idle_s: float = field("s", "Time since the last discharge")
    ahead: Model = field("", "The projected cell")
    ahead_tau1_s: float = field("s", "Its fast time constant")
    ahead_tau2_s: float = field("s", "Its slow time constant")
    ahead_voltage_v: float = field("V", "Its voltage after the last slice")
    ahead_drawn: float = field("1", "SOC that the mean cell has given on the way")
    ahead_loss_v: float = field("Wh/Ah", "Energy lost on the way")
    start_soc: float = field("1", "Where the projection set out")
    target_cutoff_soc: float = field("1", "Cut-off by the last finished projection")
    target_loss_v: float = field("V", "Mean voltage lost by the same")
    cutoff_soc: float = field("1", "Cut-off as reported: it follows the target without jumps")
    loss_v: float = field("V", "Mean voltage lost, as reported")
    energy_v: float = field("Wh/Ah", "Open-circuit energy at the SOC of the last look-up")
    cutoff_energy_v: float = field("Wh/Ah", "Open-circuit energy at cut-off")
    charge_limit_a: float = field("A", "Largest charge current for ten seconds")
    discharge_power_w: float = field("W", "Largest discharge power for ten seconds")
    charge_power_w: float = field("W", "Largest charge power for ten seconds")


class State(Record):
    """Everything that an estimator remembers."""

    running: bool = field("", "A step has been taken since the start or the last key-off")
    anchored: bool = field("", "The SOC has been checked against a voltage since then")
    soc_known: bool = field("", "The SOC is a guess or an estimate, not just the middle")
    guessing: bool = field("", "It is a guess that no voltage has met yet")
    ambient_known: bool = field("", "The ambient was given, so it is not estimated")
    ambient_c: float = field("degC", "Ambient temperature")
    off_s: float = field("s", "Time switched off since the SOC was last checked against a voltage")
    soc_carry: float = field("1", "Rounding error of the charge count, still to be added")
    gain1: float = field("1", "Share of the way that the fast branch moves in a step")
    gain2: float = field("1", "The same for the slow branch")
    model: Model = field("", "The mean cell")
    circuit: Circuit = field("", "Its circuit at the last look-up")
    trial: Model = field("", "Scratch for a cell in another state")
    spare: Circuit = field("", "Scratch for look-ups elsewhere")
    response: Response = field("", "Scratch for a circuit's response")
    sensors: Sensors = field("", "The health of the inputs")
    window: Window = field("", "Sums since the last correction")
    filter: Filter = field("", "The Kalman filter")
    lowest: Extreme = field("", "The cell that limits discharge")
    highest: Extreme = field("", "The cell that limits charge")
    gauge: Gauge = field("", "Usable charge, energy and power")
