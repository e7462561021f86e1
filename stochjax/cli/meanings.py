"""What the flags mean in Python."""

import argparse
import dataclasses
from typing import Any

from stochjax.errors import InputError
from stochjax.io.options import Options
from stochjax.objectives import BY_COMMAND, Question


def question(args: argparse.Namespace) -> Question:
    kind = BY_COMMAND[args.objective]
    fields = {field.name: field for field in dataclasses.fields(kind)}
    given = {name: value for name in ("k", "neighbor", "min_length") if (value := getattr(args, name)) is not None}
    for name in given.keys() - fields.keys():
        raise InputError(f"--{name.replace('_', '-')} does not apply to {args.objective}.")
    if "k" in fields and "k" not in given and fields["k"].default is dataclasses.MISSING:
        raise InputError(f"{args.objective} needs --k.")
    objective = kind(**given)
    for side in ("at_most", "at_least"):
        if (bound := getattr(args, side, None)) is not None:
            return getattr(objective, side)(bound)
    return objective


def file_options(args: argparse.Namespace) -> Options:
    values: dict[str, Any] = {field.name: getattr(args, field.name) for field in dataclasses.fields(Options)}
    return Options(**values | {"header": args.header and args.header == "yes"})


def device(args: argparse.Namespace) -> str | list[str] | None:
    return args.device.split(",") if "," in (args.device or "") else args.device
