"""Writing the Battery Data Format, whose current is positive on charge."""

from hil.samples import Samples

# By canonical name: the format's label, and the factor that leads there.
_COLUMNS = {
    "time_s": ("Test Time / s", 1.0),
    "current_a": ("Current / A", -1.0),
    "voltage_v": ("Voltage / V", 1.0),
    "temperature_c": ("Surface Temperature / degC", 1.0),
    "ambient_c": ("Ambient Temperature / degC", 1.0),
    "discharged_ah": ("Net Capacity / Ah", -1.0),
}


def as_bdf(samples: Samples) -> Samples:
    """The columns that the format has a name for."""
    return {
        label: factor * samples[name] + 0.0 for name, (label, factor) in _COLUMNS.items() if name in samples
    }
