"""A month of a fleet car's 91s pack, logged every 10 s."""

from pathlib import Path
from tempfile import TemporaryDirectory

from hil.logs import ReadOptions, open_log
from hil.samples import Samples

FLEET_AH = 138.0  # What the car's own SOC implies
_MAP = """format = 1
[sensors]
time_s = { column = "time", time_format = "%m%d%H%M%S" }
current_a = { column = "hv_current" }
voltage_v = { column = "hv_voltage" }
temperature_c = { column = ["bcell_minTemp", "bcell_maxTemp"], invalid = [-40] }
reference_soc = { column = "bcell_soc", unit = "%" }
"""


def read_fleet(data: Path) -> Samples:
    """The whole log, at pack level."""
    with TemporaryDirectory() as folder:
        signals = Path(folder, "fleet.toml")
        signals.write_text(_MAP, "utf-8")
        return open_log(data / "ageing/fleet/vehicle#1.zip", ReadOptions(signals=signals)).read()
