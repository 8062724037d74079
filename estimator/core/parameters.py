"""The read-only records: a cell, a pack and a step size."""

from estimator.schema import Record, Table, Vector, field

MAX_OCV_POINTS = 101
OCV_BINS = 64
MAX_SOCS = 24
MAX_TEMPERATURES = 10
SECONDS_PER_HOUR = 3600.0
ZERO_CELSIUS_K = 273.15
ROOM_C = 25.0  # Where capacity is defined, and what is assumed of an unknown temperature


class Tables(Record):
    """The circuit over SOC and core temperature. Logarithms are natural, of values in the unit given."""

    ocv_count: int = field("", "Points in use on the OCV curve")
    soc_count: int = field("", "SOC points in use in the tables")
    temperature_count: int = field("", "Temperatures in use in the tables")
    anode_loss: float = field("1", "Anode material lost with each unit of lithium")
    ocv_soc: Vector = field("1", "SOC of each OCV point, rising from 0 to 1", MAX_OCV_POINTS)
    ocv_bins: Vector = field("", "The OCV segment at each multiple of 1/64 of SOC", OCV_BINS)
    ocv_v: Vector = field("V", "Open-circuit voltage, midway between the hysteresis branches", MAX_OCV_POINTS)
    ocv_energy_v: Vector = field("Wh/Ah", "Integral of the OCV over SOC, from empty", MAX_OCV_POINTS)
    anode_v: Vector = field("V", "The anode's potential at each OCV point", MAX_OCV_POINTS)
    anode_energy_v: Vector = field("Wh/Ah", "Its integral over SOC, from empty", MAX_OCV_POINTS)
    soc: Vector = field("1", "SOC of each column", MAX_SOCS)
    temperature_c: Vector = field("degC", "Temperature of each row", MAX_TEMPERATURES)
    ocv_shift_v: Table = field("V", "Added to the OCV curve", MAX_TEMPERATURES, MAX_SOCS)
    hysteresis_v: Table = field("V", "Half the gap between the branches", MAX_TEMPERATURES, MAX_SOCS)
    log_r0: Table = field("ohm", "Series resistance", MAX_TEMPERATURES, MAX_SOCS)
    log_r1: Table = field("ohm", "Fast branch resistance", MAX_TEMPERATURES, MAX_SOCS)
    log_r2: Table = field("ohm", "Slow branch resistance", MAX_TEMPERATURES, MAX_SOCS)
    log_tau1: Table = field("s", "Fast branch time constant", MAX_TEMPERATURES, MAX_SOCS)
    log_tau2: Table = field("s", "Slow branch time constant", MAX_TEMPERATURES, MAX_SOCS)
    log_charge_factor: Table = field("1", "Resistance to charge over discharge", MAX_TEMPERATURES, MAX_SOCS)
    error_v: Table = field("V", "Standard deviation of the model's slow error", MAX_TEMPERATURES, MAX_SOCS)
    log_knee0: Vector = field("A", "Current above which the series resistance falls", MAX_TEMPERATURES)
    log_knee1: Vector = field("A", "The same for the fast branch", MAX_TEMPERATURES)
    log_knee2: Vector = field("A", "The same for the slow branch", MAX_TEMPERATURES)
    log_lag1: Vector = field(
        "1/A", "SOC by which the fast branch's current drains the surface", MAX_TEMPERATURES
    )
    log_lag2: Vector = field("1/A", "The same for the slow branch", MAX_TEMPERATURES)
    ohmic_share: Vector = field("1", "Part of the series resistance that does not fall", MAX_TEMPERATURES)
    error_fraction: Vector = field("1", "The model's quick error over the overpotential", MAX_TEMPERATURES)
    entropy_v_per_k: Vector = field("V/K", "dOCV/dT, for reversible heat", MAX_SOCS)


class Thermal(Record):
    """Two nodes: the core, and the surface where temperature is measured."""

    core_j_per_k: float = field("J/K", "Heat capacity of the core")
    surface_j_per_k: float = field("J/K", "Heat capacity of the surface")
    core_to_surface_k_per_w: float = field("K/W", "Thermal resistance inside the cell")
    surface_to_ambient_k_per_w: float = field("K/W", "Thermal resistance to the surroundings")


class Limits(Record):
    """Where the cell may operate, and where its tables were fitted."""

    min_voltage_v: float = field("V", "Discharge cut-off")
    max_voltage_v: float = field("V", "Charge limit")
    max_discharge_a: float = field("A", "Largest discharge current")
    max_charge_a: float = field("A", "Largest charge current, as a positive number")
    min_temperature_c: float = field("degC", "Coldest use")
    min_charge_temperature_c: float = field("degC", "Coldest charge")
    max_temperature_c: float = field("degC", "Hottest use")
    min_soc: float = field("1", "No discharge below this")
    max_soc: float = field("1", "No charge above this")
    min_fitted_soc: float = field("1", "Lowest SOC in the data behind the tables")
    max_fitted_soc: float = field("1", "Highest SOC in that data")
    min_fitted_temperature_c: float = field("degC", "Lowest temperature in that data")
    max_fitted_temperature_c: float = field("degC", "Highest temperature in that data")


class Tuning(Record):
    """What the cell file says of the sensors and of its own doubt. Sigmas are standard deviations."""

    voltage_sigma_v: float = field("V", "Error of the voltage sensor")
    offset_sigma_a: float = field("A", "Offset of a sound current sensor")
    fault_offset_sigma_a: float = field("A", "Offset of a faulty one")
    fault_chance: float = field("1", "Prior probability that it is faulty")
    capacity_sigma: float = field("1", "Relative capacity error of a new cell")
    resistance_sigma: float = field("1", "Relative resistance error of a new cell")
    soc_sigma: float = field("1", "Error of the file's SOC scale, which no voltage can show")
    anode_measured: bool = field("", "The anode's curve was measured, not guessed from the OCV")


class Parameters(Record):
    """Everything that a step reads and never changes."""

    dt_s: float = field("s", "Time between steps")
    window_steps: int = field("", "Steps in a window: about a second's worth")
    jobs_per_step: int = field("", "Jobs that one step takes on, so that all are done within a window")
    series: float = field("", "Cells in series")
    parallel: float = field("", "Cells in parallel")
    capacity_ah: float = field("Ah", "Slow-discharge capacity of a new cell at 25 degC")
    typical_load_a: float = field("A", "Discharge current assumed before any has been seen")
    reference_ohm: float = field("ohm", "Ten-second resistance at 25 degC and half charge")
    hysteresis_rate: float = field("1", "Change of the hysteresis state over that of the SOC")
    limits: Limits = field("", "Operating and fitted ranges")
    thermal: Thermal = field("", "The thermal model")
    tuning: Tuning = field("", "The filter's priors")
    tables: Tables = field("", "The circuit")
