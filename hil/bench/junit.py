"""A result as JUnit XML, which CI servers read."""

from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from estimator.files import write_text
from hil.bench.result import Result
from hil.text import printable

_COUNTS = {"failures": "failure", "errors": "error", "skipped": "skipped"}


def write_junit(result: Result, path: Path) -> None:
    """A case for the run itself, and one for each check. Rig errors and aborts are two types of error."""
    suite = Element("testsuite", name=printable(result.name), time=f"{result.wall_s:.3f}")
    properties = SubElement(suite, "properties")
    for name, value in [("verdict", result.verdict), *result.facts()]:
        SubElement(properties, "property", name=name, value=printable(value))

    run = _case(suite, "the scenario runs to its end")
    if result.reason:
        kind = {"fail": "device", "error": "rig"}.get(result.verdict, result.verdict)
        tag = "failure" if result.verdict == "fail" else "error"
        SubElement(run, tag, type=kind, message=printable(result.reason))
    for score in result.scores:
        case = _case(suite, score.name)
        message = printable(score.reason or f"measured {score.measured}; the limit is {score.limits}")
        if score.outcome == "fail":
            SubElement(case, "failure", type="check", message=message)
        elif score.outcome == "skipped":
            SubElement(case, "skipped", message=message)
        SubElement(case, "system-out").text = message
    SubElement(suite, "system-out").text = printable("\n".join(result.notes))

    counts = {name: str(len(suite.findall(f"testcase/{tag}"))) for name, tag in _COUNTS.items()}
    suite.attrib |= {"tests": str(1 + len(result.scores)), **counts}
    root = Element("testsuites", {key: value for key, value in suite.attrib.items() if key != "skipped"})
    root.append(suite)
    ElementTree.indent(root)
    write_text(path, f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n')


def _case(suite: Element, name: str) -> Element:
    return SubElement(suite, "testcase", classname=f"bench.{suite.attrib['name']}", name=printable(name))
