"""Lay out the public data in $CELLGAUGE_DATA, and verify it against the manifest."""

import argparse
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

from benchmarks.data import data_folder
from benchmarks.data.fetch import fetch
from benchmarks.data.manifest import MANIFEST, Manifest, Source, load_manifest
from estimator.errors import InputError, OutputError


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit 0 if every file is in place, 1 if some are not, and 2 for bad input."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.data", description=__doc__)
    parser.add_argument("sets", nargs="*", metavar="SET", help="only these folders, such as lg-hg2/check")
    parser.add_argument("--verify", action="store_true", help="only check what is there; fetch nothing")
    parser.add_argument("--host", help="the address of a mirror that holds OWNER/REPOSITORY")
    parser.add_argument("--manifest", type=Path, default=MANIFEST, help="another manifest")
    options = parser.parse_args(arguments)
    folder = data_folder()
    try:
        manifest = load_manifest(options.manifest)
        sources = _selected(manifest, options.sets)
        if not options.verify:
            _fetch_missing(sources, options.host or manifest.host, folder)
        return _verify(sources, folder)
    except (InputError, OutputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2


def _selected(manifest: Manifest, sets: Sequence[str]) -> list[Source]:
    """The sources, with only their files that lie in these folders."""
    places = [file.place for source in manifest.sources for file in source.files]
    for name in sets:
        if not any(place.is_relative_to(name) for place in places):
            known = ", ".join(sorted({place.parts[0] for place in places}))
            raise InputError(
                f"the manifest has no set '{name}'. Give one of these, or a part of it: {known}."
            )
    wanted = {place for place in places if any(place.is_relative_to(name) for name in sets or ["."])}
    return [
        source.model_copy(update={"files": [file for file in source.files if file.place in wanted]})
        for source in manifest.sources
    ]


def _fetch_missing(sources: Sequence[Source], host: str, folder: Path) -> None:
    """A file that is already there is never replaced, even if it differs."""
    if shutil.which("git") is None:
        raise InputError("fetching needs git. Install it, or use --verify.")
    if Path(host).is_dir():
        host = Path(host).resolve().as_uri()
    for source in sources:
        if missing := [file for file in source.files if not (folder / file.place).exists()]:
            print(f"{source.repository}: fetching {len(missing)} files", file=sys.stderr)
            for reason in fetch(f"{host.rstrip('/')}/{source.repository}", source.commit, missing, folder):
                print(f"warning: {reason}", file=sys.stderr)


def _verify(sources: Sequence[Source], folder: Path) -> int:
    files = [file for source in sources for file in source.files]
    good = 0
    for file in files:
        path = folder / file.place
        if not path.is_file():
            print(f"missing: {file.place}")
        elif not file.matches(path):
            print(f"changed: {file.place} (move it away to fetch it again)")
        else:
            good += 1
    print(f"{good} of {len(files)} files verified in {folder}")
    return 0 if good == len(files) else 1


if __name__ == "__main__":
    sys.exit(main())
