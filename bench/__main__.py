"""Run the benchmarks, and print their tables as Markdown."""

import argparse
import importlib
import sys

from bench.measure import machine

SECTIONS = (
    "speed",
    "panel",
    "groups",
    "matrix",
    "batches",
    "trees",
    "first",
    "pure",
    "costs",
    "scaling",
    "networks",
    "gpu",
    "devices",
    "rare",
    "calibration",
    "hunt",
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m bench", description=__doc__)
    parser.add_argument("section", nargs="?", choices=SECTIONS, default="speed", help="default: speed")
    parser.add_argument("--device", default="cpu", help="cpu or gpu")
    parser.add_argument("--quick", action="store_true", help="fewer rounds, seeds and samples")
    args = parser.parse_args()
    print(machine(args.device))
    sys.exit(not importlib.import_module(f"bench.{args.section}").run(args.device, args.quick))
