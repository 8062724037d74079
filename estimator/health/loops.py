"""The compiled loop of the health estimate. The cell's behaviour in it is the core's own."""

from estimator.compiled import kernel
from estimator.core.circuit import (
    advance_circuit,
    branch1_slope,
    branch2_drop,
    branch2_slope,
    relaxation,
    respond,
    rest_voltage,
)
from estimator.core.tables import look_up
from estimator.kernels import Records
from estimator.schema import Record, field


class Drive(Record):
    """One interval's inputs."""

    first: bool = field("", "It starts a piece")
    dt_s: float = field("s", "Its length")
    load_a: float = field("A", "Mean current over it")
    current_a: float = field("A", "Current at its end")
    history_a: float = field("A", "Current taken to have flowed before the piece")
    soc: float = field("1", "SOC at its end")
    surface_c: float = field("degC", "Measured temperature")


class Trace(Record):
    """The parts of the voltage at an interval's end, and the table values that size their errors."""

    rest_v: float = field("V", "Open-circuit voltage, hysteresis included")
    drop_v: float = field("V", "Overpotential")
    slow_v: float = field("V", "The slow branch's part of it")
    hysteresis_v: float = field("V", "Half the gap between the hysteresis branches")
    branches_ohm: float = field("ohm", "Resistance of both branches")
    tau2_s: float = field("s", "Slow branch time constant")
    error_v: float = field("V", "Standard deviation of the model's slow error")
    error_fraction: float = field("1", "The model's quick error over the overpotential")


@kernel
def trace_drives(
    parameters: Records,
    models: Records,
    circuits: Records,
    responses: Records,
    drives: Records,
    traces: Records,
) -> None:
    """Run the circuit along intervals whose SOC is given."""
    fixed, model, circuit, response = parameters[0], models[0], circuits[0], responses[0]
    thermal = fixed.thermal
    for index in range(len(drives)):
        drive, trace = drives[index], traces[index]
        if drive.first:
            model.branch1_a = model.branch2_a = drive.history_a
            model.hysteresis = 0.0
            model.core_c = drive.surface_c
            model.soc = drive.soc
            look_up(fixed.tables, model, circuit)
        advance_circuit(fixed, circuit, model, drive.load_a, drive.dt_s)
        model.soc = drive.soc
        look_up(fixed.tables, model, circuit)
        respond(circuit, model, drive.current_a, response)
        # The surface is measured, so only the core is modelled.
        settled_c = drive.surface_c + response.heat_w * thermal.core_to_surface_k_per_w
        lag_s = thermal.core_j_per_k * thermal.core_to_surface_k_per_w
        model.core_c += relaxation(drive.dt_s, lag_s) * (settled_c - model.core_c)
        trace.rest_v = rest_voltage(circuit, model)
        trace.drop_v = response.drop_v
        trace.slow_v = branch2_drop(circuit, model.branch2_a)
        trace.hysteresis_v = circuit.hysteresis_v
        trace.branches_ohm = branch1_slope(circuit, 0.0, circuit.lag_slope_v)
        trace.branches_ohm += branch2_slope(circuit, 0.0, circuit.lag_slope_v)
        trace.tau2_s = circuit.tau2_s
        trace.error_v = circuit.error_v
        trace.error_fraction = circuit.error_fraction
