"""The manual's pages and examples. `make manual` runs the examples; `python -m tests.manual PAGE...` some.

A page's examples run in order in one scratch folder. A TOML or CSV block is saved there under the file name
that the paragraph before it gives, or that follows it as "Saved as".
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOT_RUN = {
    "installs or fetches": r"\bpip\b|\bvenv\b|^make (demo|test|lint|manual)|^export |^git |^pytest$|^sudo ",
    "is a benchmark": r"-m benchmarks(?!.*--help)",
    "needs a device, a host or a second terminal": (
        r"/dev/|\bCOM\d|://|--(can|serial|rig|cluster|scheduler)\b|\b(can|serial|rig)=|emulate|qemu|&$"
    ),
}
_TIMEOUT_S = 1800


class Block(NamedTuple):
    language: str
    text: str
    file_name: str | None


def blocks(page):
    text = page.read_text(encoding="utf-8")
    for found in re.finditer(r"(?ms)^```(\w*)\n(.*?)^```", text):
        name = rf"`([\w-]+\.{'py' if found[1] == 'python' else found[1]})`"
        before = text[: found.start()].rstrip().rpartition("\n\n")[2]
        names = re.findall(rf"\A\s*Saved as {name}", text[found.end() :]) or re.findall(name, before)
        yield Block(found[1], found[2], names[-1] if names else None)


def commands(block):
    """A shell block's commands, without comments, each on one line."""
    lines = re.sub(r"\\\n\s*", "", block.text).splitlines()
    return [command for line in lines if (command := re.sub(r"(^|\s+)#\s.*", "", line).strip())]


def run_page(page, folder):
    """Yield each example with its outcome: 'ok', 'not run: ...' or 'FAILED: ...'."""
    for name in ("replay_logs", "examples", "dbc"):
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, folder / name)
    first, script = True, ""
    for block in blocks(page):
        if block.file_name:
            (folder / block.file_name).write_text(block.text, encoding="utf-8")
        if block.language == "python":
            # A block with no plain import continues the one before.
            script = block.text if re.search(r"(?m)^import ", block.text) else script + block.text
            yield block.text.partition("\n")[0], _run([sys.executable, "-c", script], folder, first, 0)
        elif block.language == "sh":
            for command in commands(block):
                code = re.search(rf"{re.escape(command)}\s+#.*exit code (\d)", block.text)
                yield command, _run(["sh", "-c", command], folder, first, int(code[1]) if code else 0)
        first = first and block.language not in ("sh", "python")


def _run(arguments, folder, first, expected_code):
    source = arguments[-1]
    if first and "CELLGAUGE_DATA" in source:
        return "FAILED: a page's first example needs outside data"
    for reason, pattern in NOT_RUN.items():
        if re.search(pattern, source):
            return f"not run: it {reason}"
    if "CELLGAUGE_DATA" in source and not os.environ.get("CELLGAUGE_DATA"):
        return "not run: it needs the public data"
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        arguments,
        cwd=folder,
        env=os.environ | {"PATH": path, "PYTHONPATH": str(ROOT)},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=_TIMEOUT_S,
    )
    if done.returncode == expected_code:
        return "ok"
    said = (done.stderr.strip() or done.stdout.strip())[-400:]
    if not first and re.search(r"(?i)no such (file|cell file|scenario|signal map)|does not exist", said):
        return f"not run: it needs a file of the reader's own ({said.splitlines()[-1][:60]})"
    return f"FAILED: exit code {done.returncode}\n{said}"


def main():
    failed = 0
    for page in [Path(name) for name in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as folder:
            for example, outcome in run_page(page, Path(folder)):
                print(f"{page.name}: {example[:100]}\n    {outcome}", flush=True)
                failed += outcome.startswith("FAILED")
    print(f"{failed} failed")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
