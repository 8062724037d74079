"""The records that change from step to step."""

from estimator.core.ports import Learned
from estimator.schema import Record, Vector, field

# The filter's states.
SOC = 0
BRANCH2 = 1
HYSTERESIS = 2
OFFSET = 3
RESISTANCE = 4
TABLE_ERROR = 5
LOAD_ERROR = 6
INVERSE_SOH = 7
LOST_LITHIUM = 8
STATES = 9
COVARIANCES = 45  # The lower triangle

# The states of an extreme cell, each against the mean cell.
EXTREME_SOC = 0
EXTREME_RESISTANCE = 1
EXTREME_INVERSE_SOH = 2
EXTREME_STATES = 3
EXTREME_COVARIANCES = 6

# The times for which a current limit holds.
PEAK = 0
TEN_SECONDS = 1
CONTINUOUS = 2
HORIZONS = 3

# The hypotheses that a full start may be a case of.
AS_FITTED = 1
DIFFERENT = 2
WORN = 3
HYPOTHESES = 4
SOC_BANDS = 8


class Model(Record):
    """One cell's physical state."""

    soc: float = field("1", "Charge left; may pass 0 and 1 a little")
    branch1_a: float = field("A", "Current in the fast branch's resistor")
    branch2_a: float = field("A", "Current in the slow branch's resistor")
    hysteresis: float = field("1", "1 after a long charge, -1 after a long discharge")
    core_c: float = field("degC", "Core temperature")
    surface_c: float = field("degC", "Surface temperature")
    inverse_soh: float = field("1", "Capacity of a new cell over this one's")
    lost_lithium: float = field("1", "Share of the new capacity that was lost as lithium")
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
    period_s: float = field("s", "The longest time between readings lately; 0 until there have been two")
    present: bool = field("", "The sensor exists: it has given a reading, if only an impossible one")
    seen: bool = field("", "There has been a plausible reading since the start or the last key-off")
    suspect: bool = field("", "The last reading was impossible")
    failed: bool = field("", "So was the one before")


class Sensors(Record):
    """The health of the inputs."""

    current: Watch = field("", "In A")
    voltage: Watch = field("", "Of the mean cell, in V")
    temperature: Watch = field("", "In degC")
    cell_min: Watch = field("", "In V")
    cell_max: Watch = field("", "In V")
    coldest: Watch = field("", "The pack's coldest thermometer, in degC")
    hottest: Watch = field("", "Its hottest")
    voltage_gap_s: float = field("s", "Time between the last two voltages")
    earlier_c: float = field("degC", "The temperature reading before the last")
    current_frozen_s: float = field("s", "Time for which the current has not changed")
    voltage_frozen_s: float = field("s", "The same for the voltage")
    smooth_a: float = field("A", "The current without its noise")
    frozen_load_a: float = field("A", "The same when the voltage last changed")
    smooth_v: float = field("V", "The voltage without its noise")
    turning_v: float = field("V", "Its furthest point in the present swing")
    jitter_v: float = field("V", "Mean change between readings")
    swings: float = field("1", "Fading count of the voltage's swings while the current has been frozen")
    probe_flags: int = field("", "The flags on the last readings of the coldest and hottest thermometer")
    rising: bool = field("", "The direction of the present swing")
    voltage_stuck: bool = field("", "The load has swung since the voltage last changed")


class Window(Record):
    """Sums over about a second, for the heat and the gauge."""

    steps: int = field("", "Steps taken")
    temperatures: int = field("", "Steps with a usable temperature")
    charge_as: float = field("As", "Net charge drawn")
    heat_j: float = field("J", "Heat released")
    temperature_c: float = field("degC", "Sum of measured temperature")


class Sums(Record):
    """Sums between two corrections of the filter."""

    duration_s: float = field("s", "Time passed")
    blind_s: float = field("s", "Time without a usable current")
    charge_as: float = field("As", "Net charge drawn")
    throughput_as: float = field("As", "Charge passed either way")
    missed_a2s2: float = field("A2s2", "Variance of the charge that passed unseen")
    voltages: float = field("1", "Steps with a usable voltage")
    residual_v: float = field("V", "Sum of the measured voltage less the circuit's")
    drop_v: float = field("V", "Sum of the overpotential at those readings")
    drop_v2: float = field("V2", "Sum of its square")
    product_v2: float = field("V2", "Sum of its product with the residual")


class Hypothesis(Record):
    """One Kalman filter of the bank. Its prior on the current offset is that of a faulty sensor."""

    mean: Vector = field("", "Its mean less the estimate; the two voltage errors as they are", STATES)
    covariance: Vector = field("", "The lower triangle, row by row", COVARIANCES)
    log_weight: float = field("1", "Logarithm of its probability, against the likeliest one's")
    evidence: float = field("1", "Log-likelihood of the last voltage")
    pull_per_a: float = field("1/A", "The chance of a sound sensor moves state i by -P[i, offset] times this")
    narrowing: float = field("1", "It takes P[i, offset]^2 times this, over the offset's prior, from P[i, i]")


class Correction(Record):
    """What all hypotheses share in one correction."""

    sums: Sums = field("", "The sums that it uses")
    surface_soc: float = field("1", "The estimate's SOC at the particles' surface")
    equilibrium_v: float = field("V", "Its voltage there without overpotential")
    table_sigma_v: float = field("V", "The tables' error, as the cell file gives it")
    load_sigma_v: float = field("V", "The error that follows the load for minutes")
    quick_sigma_v: float = field("V", "The error that follows it at once")
    bend_v: float = field("V", "The most that a straight OCV missed in any hypothesis")
    noise_v2: float = field("V2", "R: the variance of the mean reading")
    novelty: float = field("1", "1 where the tables' error is met for the first time, 0 where it repeats")
    shift_slope_v: float = field("V", "The slope over SOC of what temperature and hysteresis add to it")
    knee: float = field("1", "From 0 to 1, how near the knee of its OCV any hypothesis is")
    least_surprise: float = field("1", "The smallest error of any hypothesis, in its standard deviations")
    misfit: float = field("1", "Weighted sum of their squared errors, over the expected ones")
    weight: float = field("1", "Sum of those weights")
    jacobian: Vector = field("V", "The voltage's derivatives over the states", STATES)
    cross: Vector = field("V", "Covariance of the states with the voltage", STATES)


class Filter(Record):
    """A bank of Kalman filters, and the estimate that is their mixture."""

    as_fitted: Hypothesis = field("", "The cell is the one that its file or its learned record describes")
    different: Hypothesis = field("", "It is of another size")
    worn: Hypothesis = field("", "It has lost much lithium")
    full: Hypothesis = field("", "The likeliest of those, had it been full when first seen under load")
    full_parent: int = field("", "Which one that was, from 1; 0 while there is no such case")
    knee_log_weight: float = field(
        "1", "The worn one's log weight by knees alone, under which it does not fall"
    )
    weights: Vector = field("1", "Their probabilities", HYPOTHESES)
    offset_a: float = field("A", "What the current sensor reads at zero")
    error_v: float = field("V", "What the circuit's voltage lacks, as far as that is expected")
    residual_v: float = field("V", "What it lacked at the last correction")
    recent_drop_v: float = field("V", "Recent size of the overpotential")
    misfit: float = field("1", "Recent mean square of the voltage error, over the expected one")
    sampled_a: float = field("A", "The load at the last voltage reading")
    unseen_a2: float = field("A2", "Recent variance of the load between voltage readings")
    service: float = field("1", "From 0 in a laboratory drive to 1 once it is plainly in service")
    blind_s: float = field("s", "Time for which the current has been unknown")
    mismatch_s: float = field("s", "Time for which no hypothesis has explained the voltage")
    visits: Vector = field("1", "How often each band of SOC has been passed lately", SOC_BANDS)
    sums: Sums = field("", "Sums since the last correction")
    correction: Correction = field("", "The correction under way")


class Extreme(Record):
    """The lowest or the highest cell of a pack, against the mean cell."""

    mean: Vector = field("1", "Its excess of SOC, resistance and inverse SOH", EXTREME_STATES)
    covariance: Vector = field("1", "Their covariance: the lower triangle", EXTREME_COVARIANCES)
    difference_v: float = field("V", "Its latest voltage less the mean cell's")
    drop_v: float = field("V", "The mean cell's overpotential at that reading")
    error_v: float = field("V", "The part of that difference which its states did not explain")
    fresh: bool = field("", "That reading has not been used yet")


class Allowance(Record):
    """The limits in one direction, and the supervisor's hold on them."""

    current_a: Vector = field("A", "The largest current for each horizon, by the model", HORIZONS)
    voltage_v: float = field("V", "The lowest voltage under the ten-second one")
    closed_s: float = field("s", "Time without a fault that must pass before they open")
    share: float = field("1", "How far they are open")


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
    ahead_cutoff_soc: float = field("1", "The mean cell's SOC at that point")
    ahead_drawn: float = field("1", "SOC that the mean cell has given on the way")
    ahead_loss_v: float = field("Wh/Ah", "Energy lost on the way")
    target_cutoff_soc: float = field("1", "Cut-off by the last finished projection")
    target_loss_v: float = field("V", "Mean voltage lost by the same")
    target_energy_v: float = field("Wh/Ah", "Open-circuit energy at that cut-off")
    cutoff_soc: float = field("1", "Cut-off as reported: it follows the target without jumps")
    loss_v: float = field("V", "Mean voltage lost, as reported")
    energy_v: float = field("Wh/Ah", "Open-circuit energy at the SOC of the last look-up")
    cutoff_energy_v: float = field("Wh/Ah", "Open-circuit energy at cut-off")
    full_energy_v: float = field("Wh/Ah", "Open-circuit energy at full")


class Display(Record):
    """The figures for people, which move smoothly."""

    soc: float = field("1", "1 at full, 0 at cut-off")
    soc_carry: float = field("1", "Its rounding error, still to be added")
    soh: float = field("1", "The learned capacity as reported, over the cell file's")
    net_a: float = field("A", "Recent mean load")
    to_full: float = field("1", "SOC that a charger will still put in")
    to_full_s: float = field("s", "The time that takes; negative unless it is charging")
    cycles: float = field("1", "Equivalent full cycles")
    cycles_carry: float = field("1", "Their rounding error, still to be added")


class State(Record):
    """Everything that an estimator remembers."""

    running: bool = field("", "A step has been taken since the start or the last key-off")
    anchored: bool = field("", "The SOC has been checked against a voltage since then")
    soc_known: bool = field("", "The SOC is a guess or an estimate, not just the middle")
    guessing: bool = field("", "It is a guess that no voltage has met yet")
    temperature_known: bool = field("", "An ambient or a cell temperature has been given")
    shown: bool = field("", "The display has been set from a SOC that met a voltage")
    poor_fit: bool = field("", "The cell file is taken not to describe this pack")
    jobs: int = field("", "Work that waits for a step with time for it, a bit a job")
    turn: int = field("", "Counts windows, so that the gauge's jobs take turns")
    ambient_c: float = field("degC", "Ambient temperature")
    ambient_fresh_s: float = field("s", "Time for which a given ambient still holds")
    off_s: float = field("s", "Time switched off since the SOC was last checked against a voltage")
    damaged_s: float = field("s", "Time for which a repair of the state is still flagged")
    soc_carry: float = field("1", "Rounding error of the charge count, still to be added")
    surface_soc: float = field("1", "The surface's SOC at the last look-up")
    gain1: float = field("1", "Share of the way that the fast branch moves in a step")
    gain2: float = field("1", "The same for the slow branch")
    model: Model = field("", "The mean cell")
    circuit: Circuit = field("", "Its circuit at the last look-up")
    trial: Model = field("", "Scratch for a cell in another state")
    spare: Circuit = field("", "Scratch for look-ups elsewhere")
    response: Response = field("", "Scratch for a circuit's response")
    sensors: Sensors = field("", "The health of the inputs")
    window: Window = field("", "Sums over the last second")
    filter: Filter = field("", "The Kalman filters")
    learned: Learned = field(
        "", "Their mixture at the last correction, from which a damaged state is rebuilt"
    )
    lowest: Extreme = field("", "The cell that limits discharge")
    highest: Extreme = field("", "The cell that limits charge")
    discharge: Allowance = field("", "The discharge limits")
    charge: Allowance = field("", "The charge limits")
    gauge: Gauge = field("", "Usable charge and energy")
    display: Display = field("", "The figures for people")
