"""The reader's own copy of the book. Files are added to it, and never changed.

A chapter is a pair: a Markdown source and a notebook. JupyterLab shows the source's text with the
notebook's outputs, and saves over both. So a missing half is made from the reader's other half,
because the shipped one would hide her edits and the next save would destroy them.
"""

import hashlib
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jupytext
import nbformat

from robolib.presentation.notebooks import inputs, solution_spans, without_solutions


def chapters() -> list[Path]:
    """The shipped notebooks, in order: inside the package, or beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    for folder in (package / "book", package.parent / "book"):
        if found := sorted(folder.glob("[0-9][0-9]_*.ipynb")):
            return found
    raise OSError(f"the book is missing from {package}; install robolib again")


def _text(notebook: Any, suffix: str) -> bytes:
    text = nbformat.writes(notebook) if suffix == ".ipynb" else jupytext.writes(notebook, "md")
    return (text.rstrip("\n") + "\n").encode()


def _shipped(chapter: Path, student: bool) -> dict[str, bytes]:
    """The pair's contents by suffix. The source comes last, so that it is never the older file."""
    suffixes = (".ipynb", ".md")
    if student:
        notebook = nbformat.read(chapter, 4)
        if solution_spans(notebook.cells):
            return {suffix: _text(without_solutions(notebook), suffix) for suffix in suffixes}
    return {suffix: chapter.with_suffix(suffix).read_bytes() for suffix in suffixes}


def _read(path: Path) -> Any:
    """The notebook in one of the reader's files, or None if it holds none."""
    try:
        with warnings.catch_warnings(action="ignore"):
            notebook = jupytext.read(path)
        inputs(notebook)
    except Exception:  # damaged JSON, YAML and encodings each raise something different
        return None
    return notebook


def _create(path: Path, content: bytes) -> None:
    with path.open("xb") as file:
        file.write(content)


def _complete(present: Path, missing: Path, shipped: dict[str, bytes]) -> Iterator[str]:
    """Make the other half of a pair."""
    theirs = _read(present)
    if theirs is None:
        yield f"{present.name} cannot be read. Move it away to get the shipped chapter."
        return
    if inputs(theirs) == inputs(nbformat.reads(shipped[".ipynb"].decode(), 4)):
        _create(missing, shipped[missing.suffix])
    else:
        _create(missing, _text(theirs, missing.suffix))
        yield f"Made {missing.name} from your {present.name}. Delete both to get the shipped pair."
    if missing.suffix == ".ipynb":
        # Jupytext distrusts a source that is older than its notebook.
        os.utime(missing, ns=(present.stat().st_atime_ns, present.stat().st_mtime_ns))


def _protect(path: Path, shipped: dict[str, bytes]) -> Iterator[str]:
    """Back up a notebook that was edited apart from its source, since the source's text wins."""
    notebook, source = _read(path), _read(path.with_suffix(".md"))
    if notebook is None or source is None:
        return
    if inputs(notebook) in (inputs(source), inputs(nbformat.reads(shipped[".ipynb"].decode(), 4))):
        return
    notebook.metadata.pop("jupytext", None)
    digest = hashlib.sha256(path.read_bytes()).hexdigest()[:8]
    backup = path.parent / "backups" / f"{path.stem}-{digest}.ipynb"
    if not backup.exists():
        backup.parent.mkdir(exist_ok=True)
        _create(backup, _text(notebook, ".ipynb"))
    yield (
        f"{path.name} and {path.stem}.md disagree. Delete the one that is out of date, and run "
        f"this command again. The notebook is also kept as backups/{backup.name}."
    )


def copy_book(folder: Path, *, student: bool = False) -> list[str]:
    """Add what `folder` lacks, and return what the reader should be told."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"DIR must be a folder, but {folder} is a file")
    folder.mkdir(parents=True, exist_ok=True)
    said: list[str] = []
    copied = with_solutions = 0
    for chapter in chapters():
        shipped = _shipped(chapter, student)
        pair = [(folder / chapter.name).with_suffix(suffix) for suffix in shipped]
        present = [path for path in pair if os.path.lexists(path)]
        changed = [p for p in present if not p.is_file() or p.read_bytes() != shipped[p.suffix]]
        said += [f"Kept your {path.name}, which differs from the shipped one." for path in changed]
        if not present:
            for path in pair:
                _create(path, shipped[path.suffix])
            copied += 1
        elif len(present) == 1:
            said += _complete(present[0], next(p for p in pair if p not in present), shipped)
        elif changed:
            said += _protect(pair[0], shipped)
        if student and any((kept := _read(p)) and solution_spans(kept.cells) for p in changed):
            with_solutions += 1
    if copied:
        kind = "chapter" if copied == 1 else "chapters"
        said.append(f"Copied {copied} {kind}{' without solutions' * student} to {folder}.")
    if with_solutions:
        said.append(
            f"Solutions remain in {with_solutions} of the chapters that were already in {folder}. "
            "For a student's copy, name an empty folder."
        )
    return said
