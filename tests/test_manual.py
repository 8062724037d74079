"""The manual names only what exists. `make manual` also runs its examples."""

import re

import pytest
import typer

from hil.cli.main import app
from tests.manual import PAGES, ROOT, blocks, commands, run_page

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose(page):
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@every_page
def test_links_lead_somewhere(page):
    broken = []
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose(page)):
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{name}#{anchor}")
    assert broken == []


@every_page
def test_paths_and_modules_exist(page):
    text = page.read_text(encoding="utf-8")
    paths = re.findall(r"`((?:benchmarks|dbc|estimator|hil|replay_logs|tests)/[\w/.-]*)`", text)
    modules = [name.replace(".", "/") for name in re.findall(r"-m ((?:benchmarks|tests)[\w.]*\w)", text)]
    missing = [
        name for name in paths + modules if not any((ROOT / f"{name}{end}").exists() for end in ("", ".py"))
    ]
    assert missing == []


@every_page
def test_commands_and_their_options_exist(page):
    program = typer.main.get_command(app)
    lines = [line for block in blocks(page) if block.language == "sh" for line in commands(block)]
    unknown = []
    for line in lines + re.findall(r"`(cellgauge [^`]*)`", prose(page)):
        if found := re.match(r"cellgauge ([a-z][a-z-]*)([^|;&]*)", line):
            known = {"--help", *(flag for each in program.commands[found[1]].params for flag in each.opts)}
            unknown += [
                f"{found[1]} {flag}" for flag in re.findall(r" (--[\w-]+)", found[2]) if flag not in known
            ]
    assert unknown == []


def test_the_runner_saves_files_and_tells_outcomes_apart(tmp_path):
    (tmp_path / "page.md").write_text(
        "Save this as `a.csv`:\n\n```csv\n1,2\n```\n\n"
        "```sh\ngrep 1,2 \\\n  a.csv\nfalse  # ends with exit code 1\ncat b.csv\n```\n\n"
        "```sh\ncat b.csv\necho --serial\n```\n\n```python\nraise SystemExit(3)\n```\n"
    )
    outcomes = [outcome.partition(":")[0] for _, outcome in run_page(tmp_path / "page.md", tmp_path)]
    assert outcomes == ["ok", "ok", "FAILED", "not run", "not run", "FAILED"]
