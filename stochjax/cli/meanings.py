"""What the flags mean in Python."""

import argparse
import dataclasses
from typing import Any

from stochjax.errors import InputError
from stochjax.io.options import Options
from stochjax.objectives import BY_COMMAND, Objective, Question
from stochjax.points.limits import LONGEST_EDGE

_FLAGS = {"k": "k", "neighbor": "neighbor", "min_length": "min_length", "r": "within"}  # By an objective's argument.


def _objectives(command: str, args: argparse.Namespace) -> list[Objective]:
    kind, given = BY_COMMAND[command], {}
    for field in (field for field in dataclasses.fields(kind) if field.name in _FLAGS):
        if (value := getattr(args, _FLAGS[field.name])) is not None:
            given[field.name] = value
        elif field.name == "r" and args.listed_edges:
            given["r"] = [LONGEST_EDGE]
        elif field.default is dataclasses.MISSING:
            raise InputError(f"{command} needs --{_FLAGS[field.name]}.")
    return [kind(**given | {"r": r}) for r in given["r"]] if "r" in given else [kind(**given)]


def questions(args: argparse.Namespace) -> list[Question]:
    """List them by objective, then by range, then by threshold."""
    commands = args.objective.split(",")
    taken = {field.name for command in commands for field in dataclasses.fields(BY_COMMAND[command])}
    for name, flag in _FLAGS.items():
        if name not in taken and getattr(args, flag) is not None:
            raise InputError(f"--{flag.replace('_', '-')} does not apply to {args.objective}.")
    objectives = [objective for command in commands for objective in _objectives(command, args)]
    for side in ("at_most", "at_least"):
        if bounds := getattr(args, side, None):
            return [getattr(objective, side)(bound) for objective in objectives for bound in bounds]
    return [*objectives]


def file_options(args: argparse.Namespace) -> Options:
    values: dict[str, Any] = {field.name: getattr(args, field.name) for field in dataclasses.fields(Options)}
    return Options(**values | {"header": args.header and args.header == "yes"})


def device(args: argparse.Namespace) -> str | list[str] | None:
    return args.device.split(",") if "," in (args.device or "") else args.device
