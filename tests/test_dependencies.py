"""What is declared, what is pinned and what is imported agree."""

import ast
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = [each for group in PROJECT["optional-dependencies"].values() for each in group]


def by_name(lines):
    found = {canonicalize_name(each.name): each.specifier for each in map(Requirement, lines)}
    found.pop("cellgauge", None)
    return found


def test_every_dependency_is_pinned_within_its_declared_range():
    pins = by_name((ROOT / "constraints.txt").read_text().split())
    for name, allowed in by_name(PROJECT["dependencies"] + EXTRAS).items():
        [pin] = pins[name]
        assert pin.version in allowed, name


def test_the_base_install_has_what_the_product_imports_and_nothing_else():
    ours, modules = {"cellgauge", "estimator", "hil"}, set()
    for path in (path for package in ours for path in (ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if isinstance(node, ast.ImportFrom) else [a.name for a in node.names]
                modules |= {name.partition(".")[0] for name in names}
    owners = packages_distributions()
    imported = {canonicalize_name(owners[name][0]) for name in modules - ours - sys.stdlib_module_names}
    assert imported - by_name(EXTRAS).keys() == by_name(PROJECT["dependencies"]).keys()
