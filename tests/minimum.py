"""Install the oldest release of every declared dependency, all together, and run a smoke test on them.

make minimum
"""

import subprocess
import sys
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1]
FOLDER = ROOT / ".venv-minimum"
TOOLS = ["pytest", "pytest-timeout", "hypothesis", "xlsxwriter"]
SMOKE = ["tests/test_smoke.py"]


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
    return subprocess.run([python, "-m", "pytest", "-q", *(sys.argv[1:] or SMOKE)], cwd=ROOT).returncode


if __name__ == "__main__":
    sys.exit(main())
