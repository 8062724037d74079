"""The compiled loops of the fit. The cell's behaviour in them is the core's own."""

from typing import Any

from numpy.typing import NDArray

from estimator.arrays import Floats
from estimator.compiled import helper, kernel
from estimator.core.circuit import (
    advance_circuit,
    relaxation,
    resistor_drop,
    resistor_slope,
    respond,
    series_drop,
)
from estimator.core.model import copy_model, start_model
from estimator.core.parameters import Parameters
from estimator.core.state import Circuit, Model, Response
from estimator.core.tables import look_up, surface_soc
from estimator.core.thermal import advance_thermal
from estimator.kernels import Records
from estimator.schema import Record, field

_NUDGE = 0.01  # Relative step of the shadow cell that gives the derivatives over time constants
_NUDGE_K = 0.5
_SOC_NUDGE = 0.002


class Drive(Record):
    """One row's inputs."""

    first: bool = field("", "The row starts a segment")
    dt_s: float = field("s", "Length of the interval")
    lead_s: float = field("s", "Time into it of the reading")
    load_a: float = field("A", "Mean current over the interval")
    ramp_a: float = field("A", "Its rise across the interval")
    current_a: float = field("A", "Current at the reading")
    soc: float = field("1", "SOC at the reading")
    core_c: float = field("degC", "Core temperature")
    hysteresis0: float = field("1", "Starting hysteresis less the likely one")
    resistance_scale: float = field("1", "Resistance over that of the tables")


class Trace(Record):
    """One row's voltage and heat, and the voltage's derivative over each local value."""

    voltage_v: float = field("V", "Terminal voltage")
    drop_v: float = field("V", "Overpotential")
    heat_w: float = field("W", "Heat released")
    surface_soc: float = field("1", "Where the tables were read")
    soc: float = field("V", "Over the SOC")
    log_hysteresis: float = field("V", "Over the logarithm of M")
    log_r0: float = field("V", "Over that of R0")
    log_r1: float = field("V", "Of R1")
    log_r2: float = field("V", "Of R2")
    log_tau1: float = field("V", "Of tau1")
    log_tau2: float = field("V", "Of tau2")
    log_charge_factor: float = field("V", "Of the charge factor")
    log_knee0: float = field("V", "Of the series resistor's knee")
    log_knee1: float = field("V", "Of the fast branch's")
    log_knee2: float = field("V", "Of the slow branch's")
    log_lag1: float = field("V", "Of the fast branch's lag")
    log_lag2: float = field("V", "Of the slow branch's")
    logit_ohmic: float = field("V", "Over the logit of the ohmic share")
    log_scale: float = field("V", "Over the logarithm of the resistance scale")
    core_c: float = field("V/K", "Over the core temperature")
    hysteresis0: float = field("V", "Over the starting hysteresis")
    log_rate: float = field("V", "Of the hysteresis rate")


@helper
def _hold(
    parameters: Parameters, circuit: Circuit, model: Model, shadow: Model, load_a: float, dt_s: float
) -> None:
    """Advance the cell, and a shadow that is slower in every way."""
    advance_circuit(parameters, circuit, model, load_a, dt_s)
    advance_circuit(parameters, circuit, shadow, load_a, dt_s / (1.0 + _NUDGE))


@helper
def _ramp_share(dt_s: float, tau_s: float) -> float:
    """What a branch gains, over the rise, when a load runs straight across an interval and is not held."""
    settled = relaxation(dt_s, tau_s)
    return 1.0 - 0.5 * settled - settled * tau_s / dt_s


@helper
def _add_ramp(circuit: Circuit, model: Model, ramp_a: float, dt_s: float) -> None:
    model.branch1_a += ramp_a * _ramp_share(dt_s, circuit.tau1_s)
    model.branch2_a += ramp_a * _ramp_share(dt_s, circuit.tau2_s)


@helper
def _differentiate(circuit: Circuit, model: Model, shadow: Model, current_a: float, trace: Trace) -> None:
    factor = circuit.charge_factor
    drop0_v = series_drop(circuit, current_a)
    bent_v = resistor_drop(circuit.r0_ohm, circuit.knee0_a, factor, current_a)
    drop1_v = resistor_drop(circuit.r1_ohm, circuit.knee1_a, factor, model.branch1_a)
    drop2_v = resistor_drop(circuit.r2_ohm, circuit.knee2_a, factor, model.branch2_a)
    slope0_ohm = resistor_slope(circuit.r0_ohm, circuit.knee0_a, factor, current_a)
    slope1_ohm = resistor_slope(circuit.r1_ohm, circuit.knee1_a, factor, model.branch1_a)
    slope2_ohm = resistor_slope(circuit.r2_ohm, circuit.knee2_a, factor, model.branch2_a)
    trace.log_hysteresis = circuit.hysteresis_v * model.hysteresis
    trace.log_r0 = -drop0_v
    trace.log_r1 = -drop1_v
    trace.log_r2 = -drop2_v
    trace.log_lag1 = -trace.soc * circuit.lag1_per_a * model.branch1_a
    trace.log_lag2 = -trace.soc * circuit.lag2_per_a * model.branch2_a
    trace.log_tau1 = (
        -(slope1_ohm + trace.soc * circuit.lag1_per_a) * (shadow.branch1_a - model.branch1_a) / _NUDGE
    )
    trace.log_tau2 = (
        -(slope2_ohm + trace.soc * circuit.lag2_per_a) * (shadow.branch2_a - model.branch2_a) / _NUDGE
    )
    trace.log_charge_factor = -min(drop0_v, 0.0) - min(drop1_v, 0.0) - min(drop2_v, 0.0)
    trace.log_knee0 = (1.0 - circuit.ohmic_share) * (slope0_ohm * current_a - bent_v)
    trace.logit_ohmic = (1.0 - circuit.ohmic_share) * (bent_v - drop0_v)
    trace.log_scale = trace.log_lag1 + trace.log_lag2 - drop0_v - drop1_v - drop2_v
    trace.log_knee1 = slope1_ohm * model.branch1_a - drop1_v
    trace.log_knee2 = slope2_ohm * model.branch2_a - drop2_v
    trace.log_rate = circuit.hysteresis_v * (model.hysteresis - shadow.hysteresis) / _NUDGE


@helper
def _voltage_at(
    parameters: Parameters, circuit: Circuit, model: Model, response: Response, soc: float, current_a: float
) -> float:
    model.soc = soc
    look_up(parameters.tables, model, circuit)
    respond(circuit, model, current_a, response)
    return response.voltage_v


@kernel
def trace_rows(
    parameters: Records,
    models: Records,
    circuits: Records,
    responses: Records,
    drives: Records,
    traces: Records,
) -> None:
    """Run the circuit along rows whose SOC and temperature are given."""
    fixed, model, shadow, circuit, response = parameters[0], models[0], models[1], circuits[0], responses[0]
    remembered = True
    for index in range(len(drives)):
        drive, trace = drives[index], traces[index]
        if drive.first:
            start_model(model, drive.soc, drive.core_c)
            model.resistance_scale = drive.resistance_scale
            model.hysteresis += drive.hysteresis0
            remembered = True
            copy_model(model, shadow)
            look_up(fixed.tables, model, circuit)
        model.core_c = drive.core_c
        _hold(fixed, circuit, model, shadow, drive.load_a, drive.lead_s)
        if drive.lead_s > 300.0:
            # The charge of a gap is taken to have flowed early in it, and the cell to have rested since.
            late_a = drive.current_a if abs(drive.current_a) < abs(drive.load_a) else drive.load_a
            settled = relaxation(drive.lead_s, circuit.tau2_s)
            model.branch1_a = shadow.branch1_a = late_a
            model.branch2_a = shadow.branch2_a = model.branch2_a + settled * (late_a - model.branch2_a)
        elif drive.ramp_a != 0.0:
            _add_ramp(circuit, model, drive.ramp_a, drive.dt_s)
            _add_ramp(circuit, shadow, drive.ramp_a, drive.dt_s / (1.0 + _NUDGE))
        above_v = _voltage_at(fixed, circuits[1], model, response, drive.soc + _SOC_NUDGE, drive.current_a)
        model.core_c += _NUDGE_K
        warmer_v = _voltage_at(fixed, circuits[1], model, response, drive.soc, drive.current_a)
        model.core_c = drive.core_c
        trace.voltage_v = _voltage_at(fixed, circuit, model, response, drive.soc, drive.current_a)
        trace.surface_soc = surface_soc(circuit, model)
        trace.core_c = (warmer_v - trace.voltage_v) / _NUDGE_K
        remembered = remembered and abs(model.hysteresis) < 1.0
        trace.hysteresis0 = circuit.hysteresis_v if remembered else 0.0
        trace.drop_v = response.drop_v
        trace.heat_w = response.heat_w
        trace.soc = (above_v - response.voltage_v) / _SOC_NUDGE
        _differentiate(circuit, model, shadow, drive.current_a, trace)
        _hold(fixed, circuit, model, shadow, drive.load_a, drive.dt_s - drive.lead_s)


@kernel
def accumulate(
    columns: NDArray[Any], values: Floats, weight: Floats, residual: Floats, normal: Floats, gradient: Floats
) -> None:
    """Add J'WJ to the upper triangle of `normal`, and J'Wr to `gradient`. Each row's columns rise."""
    for row in range(len(weight)):
        if weight[row] == 0.0:
            continue
        for left in range(columns.shape[1]):
            weighted = weight[row] * values[row, left]
            column = columns[row, left]
            gradient[column] += weighted * residual[row]
            for right in range(left, columns.shape[1]):
                normal[column, columns[row, right]] += weighted * values[row, right]


@kernel
def warm_rows(
    thermal: Records,
    models: Records,
    first: NDArray[Any],
    start_c: Floats,
    dt_s: Floats,
    heat_w: Floats,
    ambient_c: Floats,
    core_c: Floats,
    surface_c: Floats,
) -> None:
    """Run the thermal model along rows whose heat is given."""
    model = models[0]
    for index in range(len(dt_s)):
        if first[index]:
            model.core_c = model.surface_c = start_c[index]
        pieces = min(1 + int(dt_s[index] / 5.0), 12)
        for _ in range(pieces):
            advance_thermal(thermal[0], model, heat_w[index], ambient_c[index], dt_s[index] / pieces)
        core_c[index] = model.core_c
        surface_c[index] = model.surface_c


@kernel
def low_pass(first: NDArray[Any], dt_s: Floats, values: Floats, tau_s: float, smooth: Floats) -> None:
    """A first-order lag that starts from zero with each segment."""
    level = 0.0
    for index in range(len(values)):
        level = 0.0 if first[index] else level
        level += relaxation(dt_s[index], tau_s) * (values[index] - level)
        smooth[index] = level
