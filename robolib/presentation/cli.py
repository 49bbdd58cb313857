"""The `robolib` command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
import io
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version

_COMMANDS = {
    "book": "open the book in JupyterLab",
    "fit": "fit a market with regimes to a file of prices or returns",
    "plan": "write a client's plan as one HTML page",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand, and return the exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # not every terminal can show γ

    parser = argparse.ArgumentParser(
        prog="robolib", description="An executable textbook on personalized robo-advising."
    )
    parser.add_argument("--version", action="version", version=f"robolib {version('robolib')}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, summary in _COMMANDS.items():
        commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
    name = parser.parse_args(words[:1]).command

    # Only the chosen subcommand is imported, since `fit` and `plan` bring pandas with them.
    module = import_module(f"robolib.presentation.{name}_command")
    module.add_arguments(commands.choices[name])
    parse = getattr(module, "parse", argparse.ArgumentParser.parse_args)
    arguments = parse(commands.choices[name], words[1:])
    try:
        return module.run(arguments)
    except (ValueError, TypeError, OSError) as error:
        print(f"robolib {name}: {_in_one_line(error)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130


def _in_one_line(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    return " ".join(line.strip() for line in str(error).splitlines())
