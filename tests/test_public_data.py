"""`python -m benchmarks.data`, against git repositories made here."""

import hashlib
import os
import subprocess

import pytest
import tomli_w

from benchmarks.data.__main__ import main
from benchmarks.data.manifest import load_manifest

CONTENTS = {
    "raw data/25 C/drive [1].csv": ("cell/check", b"time_s,current_a\r\n0,1\r\n"),
    "raw data/slow#1.csv": ("cell/fit", b"time_s,current_a\n0,0.1\n"),
    "bus.log": ("can", bytes(range(256))),
}


class Host:
    """A folder that holds one repository, whose files have changed since the listed commit."""

    def __init__(self, root):
        self.root, self.folder, self.clone = root, root / "data", root / "host" / "lab" / "logs"
        self.clone.mkdir(parents=True)
        self.git("init", "-q")
        self.git("config", "uploadpack.allowFilter", "true")
        commit = self.commit({origin: content for origin, (_, content) in CONTENTS.items()})
        self.commit({"bus.log": b"rewritten"})
        self.files = [
            {
                "origin": origin,
                "folder": folder,
                "role": "test",
                "sha256": hashlib.sha256(content).hexdigest(),
            }
            for origin, (folder, content) in CONTENTS.items()
        ]
        self.sources = [
            {"repository": "lab/logs", "commit": commit, "credit": "", "licence": "", "files": self.files}
        ]

    def git(self, *arguments):
        settings = ("-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "core.autocrlf=false")
        return subprocess.check_output(["git", *settings, *arguments], cwd=self.clone, text=True).strip()

    def commit(self, contents):
        for origin, content in contents.items():
            (self.clone / origin).parent.mkdir(parents=True, exist_ok=True)
            (self.clone / origin).write_bytes(content)
        self.git("add", ".")
        self.git("commit", "-qm", "Add files")
        return self.git("rev-parse", "HEAD")

    def run(self, *arguments):
        manifest = {"format": 1, "host": (self.root / "host").as_uri(), "sources": self.sources}
        (self.root / "manifest.toml").write_text(tomli_w.dumps(manifest))
        return main([*arguments, "--manifest", str(self.root / "manifest.toml")])

    def laid_out(self):
        return {path.name: path.read_bytes() for path in self.folder.rglob("*") if path.is_file()}


@pytest.fixture
def host(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith("GIT_")]:
        monkeypatch.delenv(name)
    (tmp_path / "gitconfig").write_text("[core]\nautocrlf = true\n")  # As on Windows
    monkeypatch.setenv("GIT_CONFIG_GLOBAL", str(tmp_path / "gitconfig"))
    monkeypatch.setenv("GIT_ALLOW_PROTOCOL", "file")
    monkeypatch.setenv("CELLGAUGE_DATA", str(tmp_path / "data"))
    return Host(tmp_path)


def test_the_listed_commit_is_laid_out_byte_for_byte(host, capsys):
    assert host.run() == 0
    for origin, (folder, content) in CONTENTS.items():
        assert (host.folder / folder / origin.rpartition("/")[2]).read_bytes() == content
    assert "3 of 3 files verified" in capsys.readouterr().out


def test_only_what_is_asked_for_and_missing_is_fetched(host, capsys):
    assert host.run("cell/fit/") == 0
    assert list(host.laid_out()) == ["slow#1.csv"]
    assert host.run() == 0
    assert "fetching 2 files" in capsys.readouterr().err
    assert host.run() == 0
    assert capsys.readouterr().err == ""


def test_verify_fetches_nothing(host, capsys):
    assert host.run("--verify") == 1
    assert "missing: can/bus.log" in capsys.readouterr().out
    assert not host.folder.exists()


def test_a_changed_file_is_named_and_kept(host, capsys):
    host.run()
    (host.folder / "can" / "bus.log").write_bytes(b"mine")
    assert host.run() == 1
    assert "changed: can/bus.log" in capsys.readouterr().out
    assert host.laid_out()["bus.log"] == b"mine"


@pytest.mark.parametrize(
    ("change", "cause"), [({"sha256": "0" * 64}, "another checksum"), ({"origin": "gone.csv"}, "gone.csv")]
)
def test_a_bad_file_is_not_kept_and_stops_no_other(host, capsys, change, cause):
    host.files[0] |= change
    assert host.run() == 1
    assert cause in capsys.readouterr().err
    assert sorted(host.laid_out()) == ["bus.log", "slow#1.csv"]


def test_a_large_file_pointer_is_explained(host, capsys):
    host.sources[0]["commit"] = host.commit({"bus.log": b"version https://git-lfs.github.com/spec/v1\n"})
    assert host.run("can") == 1
    assert "Install git-lfs" in capsys.readouterr().err


def test_a_lost_repository_stops_no_other(host, capsys):
    host.sources.insert(0, host.sources[0] | {"repository": "lab/gone", "files": [host.files.pop()]})
    assert host.run() == 1
    assert "lab/gone: git fetch failed" in capsys.readouterr().err
    assert len(host.laid_out()) == 2


def test_a_mirror_may_be_a_folder(host, monkeypatch):
    (host.root / "host").rename(host.root / "mirror")
    monkeypatch.chdir(host.root)
    assert host.run("--host", "mirror") == 0


def test_bad_input_is_refused(host, capsys):
    assert host.run("cel") == 2
    assert "can, cell" in capsys.readouterr().err
    host.files[0]["folder"] = "../elsewhere"
    assert host.run() == 2
    assert "leaves its folder" in capsys.readouterr().err


def test_the_manifest_keeps_fit_and_check_apart():
    files = [file for source in load_manifest().sources for file in source.files]
    assert len({file.place for file in files}) == len(files)
    assert all((file.role == "check") == ("check" in file.place.parts) for file in files)
    fit, check = ({file.sha256 for file in files if file.role == role} for role in ("fit", "check"))
    assert fit and check and not fit & check


def test_the_data_folder_matches_the_manifest(data):
    assert main(["--verify"]) == 0
