"""The book and the library as they arrive on another machine."""

import os
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import lab
import pytest
import rebuild
import yaml

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def read_yaml(name):
    return yaml.safe_load((ROOT / name).read_bytes())


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_environment_yml_repeats_the_dependencies():
    listed = [line for line in read_yaml("environment.yml")["dependencies"] if ">=" in str(line)]

    assert [line.replace("-base", "") for line in listed] == [
        line for line in PROJECT["dependencies"] if not line.startswith("arch")
    ]


def test_the_citation_names_this_version():
    citation = read_yaml("CITATION.cff")
    assert (citation["version"], citation["license"]) == (PROJECT["version"], PROJECT["license"])


@pytest.mark.slow
def test_the_wheel_carries_the_book_and_runs_it_outside_the_checkout(tmp_path):
    # `build` makes the wheel from the source archive, so this tests both.
    run(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT, cwd=tmp_path)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        names = archive.namelist()
    pairs = [s.with_suffix(suffix).name for s in rebuild.sources() for suffix in (".ipynb", ".md")]
    assert sorted(Path(name).name for name in names if name.startswith("robolib/book/")) == pairs
    assert "robolib/py.typed" in names

    run(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    scripts = tmp_path / "env" / ("Scripts" if os.name == "nt" else "bin")
    python, robolib = scripts / "python", scripts / "robolib"
    run(python, "-m", "pip", "install", "--no-compile", wheel, cwd=tmp_path)
    assert str(scripts.parent) in run(python, "-c", "print(__import__('robolib'))", cwd=tmp_path)

    run(robolib, "book", "--copy-only", cwd=tmp_path)
    assert sorted(path.name for path in (tmp_path / "book").iterdir()) == pairs
    # Chapter 13 also needs the market history, which comes with a dependency.
    for number in ("04", "13"):
        (chapter,) = tmp_path.glob(f"book/{number}_*.ipynb")
        run(scripts / "jupyter-execute", chapter, cwd=tmp_path)
    with lab.serve(tmp_path / "book", python=python) as server:
        assert f"/lab/tree/{pairs[0]}" in server.log.read_text(encoding="utf-8")
