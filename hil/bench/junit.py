"""Results as JUnit XML, which CI servers read."""

from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from estimator.files import write_text
from hil.bench.result import Result, Verdict
from hil.bench.suite import Suite
from hil.text import printable

RUN_CASE = "the scenario runs to its end"
_COUNTS = {"failures": "failure", "errors": "error", "skipped": "skipped"}


def write_junit(result: Result | Suite, path: Path) -> None:
    """A test suite for each run, with a case for the run itself and one for each check."""
    root = Element("testsuites", name=printable(result.origin.name))
    if isinstance(result, Result):
        _add_run(root, result, result.name)
    else:
        for series in result.series:
            for run in series.runs:
                _add_run(root, run, run.name + f" seed {run.scenario.seed}" * (len(series.runs) > 1))
        if result.reason:
            suite = SubElement(root, "testsuite", name="suite", time="0")
            _add_ending(_case(suite, "every run is made"), result.ending, result.reason)
    for element in (*root, root):
        element.set("tests", str(len(element.findall(".//testcase"))))
        for name, tag in _COUNTS.items():
            if element is not root or name != "skipped":
                element.set(name, str(len(element.findall(f".//testcase/{tag}"))))
    root.set("time", f"{sum(float(suite.attrib['time']) for suite in root):.3f}")
    ElementTree.indent(root)
    write_text(path, f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n')


def _add_run(root: Element, result: Result, name: str) -> None:
    stamp = result.origin.date.removesuffix("+00:00")  # The schema takes no zone
    suite = SubElement(root, "testsuite", name=printable(name), time=f"{result.wall_s:.3f}", timestamp=stamp)
    properties = SubElement(suite, "properties")
    for label, value in [("verdict", result.verdict), *result.facts()]:
        SubElement(properties, "property", name=printable(label), value=printable(value))
    run = _case(suite, RUN_CASE)
    if result.reason:
        _add_ending(run, result.verdict, result.reason)
    for score in result.scores:
        case = _case(suite, score.name)
        message = printable(score.message)
        if score.outcome == "fail":
            SubElement(case, "failure", type="check", message=message)
        elif score.outcome == "skipped":
            SubElement(case, "skipped", message=message)
        SubElement(case, "system-out").text = message
    SubElement(suite, "system-out").text = printable("\n".join(result.notes))


def _add_ending(case: Element, verdict: Verdict, reason: str) -> None:
    """Rig errors and aborts are two types of error."""
    kind = {"fail": "device", "error": "rig"}.get(verdict, verdict)
    SubElement(case, "failure" if verdict == "fail" else "error", type=kind, message=printable(reason))


def _case(suite: Element, name: str) -> Element:
    return SubElement(suite, "testcase", classname=f"bench.{suite.attrib['name']}", name=printable(name))
