"""Install the oldest release of every declared dependency, all together, and run a smoke test on them.

make minimum, or python tests/minimum.py TEST... for other tests
"""

import os
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1]
FOLDER = ROOT / ".venv-minimum"
TOOLS = ["pytest", "pytest-timeout", "hypothesis", "xlsxwriter"]
# Between them, these use every dependency.
SMOKE = [
    "tests/api",
    "tests/bench/test_instruments.py",
    "tests/can/test_databases.py",
    "tests/can/test_formats.py",
    "tests/export/test_fmu.py",
    "tests/fit/test_command.py",
    "tests/live/test_adapters.py",
    "tests/logs/test_binary_formats.py",
    "tests/logs/test_saved_forms.py",
    "tests/replay/test_cluster.py",
    "tests/replay/test_report.py",
    "tests/studies/test_life.py::test_resting_loss_follows_the_tafel_law",
    "tests/test_program.py",
]


def oldest():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [
        each for name, group in project["optional-dependencies"].items() if name != "dev" for each in group
    ]
    declared = project["dependencies"] + extras
    assert all(">=" in each for each in declared), "every dependency states its minimum"
    return [each.replace(">=", "==") for each in declared]


def main():
    venv.create(FOLDER, with_pip=True)
    python = FOLDER / "bin" / "python"
    install = [python, "-m", "pip", "install", "-q", "--no-compile", "-e", ROOT, *oldest(), *TOOLS]
    subprocess.run(install, check=True)
    # Another numba's compiled code must not replace that of the usual environment.
    environment = os.environ | {"NUMBA_CACHE_DIR": str(FOLDER / "numba")}
    tests = [python, "-m", "pytest", "-q", *(sys.argv[1:] or SMOKE)]
    return subprocess.run(tests, cwd=ROOT, env=environment).returncode


if __name__ == "__main__":
    sys.exit(main())
