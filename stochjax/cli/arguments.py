"""The flags and their help."""

import argparse
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from stochjax import __version__
from stochjax.choices import ENGINES, METHODS, METRICS, MISSING, REMAINDERS
from stochjax.errors import InputError

COMMANDS = {
    "estimate": "Estimate an expected value or a probability, with a proven interval.",
    "distribution": "Show quantiles and the CDF, with a band that holds everywhere at once.",
    "influence": "Rank the nodes by how much their presence changes the answer.",
    "check": "Compare both engines with the plain float64 reference on your points.",
}
OBJECTIVES = {
    "closest-pair": "the k-th smallest distance between two nodes [--k 1]",
    "diameter": "the largest distance between two nodes",
    "mst": "the length of the minimum spanning tree",
    "clustering": "the spacing of the best k-clustering --k K",
    "neighbor-distance": "the k-th longest distance to the j-th nearest node [--k 1] [--neighbor 1]",
    "neighbor-graph": "the length of the nearest-neighbour graph",
    "perfect-matching": "the length of the cheapest perfect matching",
    "matching": "the length of the cheapest k disjoint pairs --k K",
    "cycle-cover": "the length of the cheapest cover by cycles [--min-length 2]",
    "pairs": "the number of links, which join nodes within a range --within R",
    "isolated": "the number of nodes with no link --within R",
    "components": "the number of components --within R",
    "largest-component": "the number of nodes in the largest component --within R",
    "connected": "the chance of exactly one component --within R",
}
_OBJECTIVE_LIST = "objectives:\n" + "".join(f"  {name:<19}{meaning}\n" for name, meaning in OBJECTIVES.items())
EXAMPLES = """examples:
  stochjax estimate sensors.csv mst --p 0.8 --plot tree.png
  stochjax estimate fixes.csv closest-pair --node animal --at-most 100
  stochjax estimate quakes.csv diameter --coords lat,lon --sigma error_km --json
  stochjax estimate roads.csv matching --k 3 --edges from,to,km --p-table depots.csv
  stochjax estimate sensors.csv connected,components --within 10,12,14,16 --plot curve.png
  stochjax influence sensors.csv connected --within 14 --plot map.png
  stochjax distribution sensors.csv mst --quantiles 0.5,0.99
  stochjax check sensors.csv mst

exit status: 0 converged, 1 budget ran out or check failed, 2 bad input, 130 interrupted
"""


class Parser(argparse.ArgumentParser):
    def __init__(self, prog: str, description: str, epilog: str, usage: str | None = None) -> None:
        style = argparse.RawDescriptionHelpFormatter
        super().__init__(prog, usage, description, epilog, formatter_class=style, allow_abbrev=False)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # So that -1e-3 is a value.

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


class Lists(tuple[str, ...]):
    """Choices, of which several may be given with commas between."""

    def __contains__(self, text: object) -> bool:
        return set(str(text).split(",")) <= set(self)


def number_list(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


def length(text: str) -> Any:
    """Allow a unit, as in 250m."""
    from stochjax.points.units import Quantity

    try:
        return Quantity.parse(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def length_list(text: str) -> list[Any]:
    """A unit after the last is that of all, as in 100,200m."""
    *others, last = map(length, text.split(","))
    return [
        last._replace(value=one) if isinstance(one, float) and hasattr(last, "unit") else one for one in (*others, last)
    ]


def count(text: str) -> float:
    """Allow 1e6."""
    return int(text) if text.isdecimal() else float(text)


def _add_file_flags(parser: Parser) -> None:
    add = parser.add_argument_group("reading (columns by name, or by number from 1)").add_argument
    add("--coords", metavar="A,B", help="coordinate columns (default: x,y,z or lat,lon)")
    add("--p", metavar="COLUMN|NUMBER", help="probabilities (default: a column named p, or else 1)")
    add("--percent", action="store_true", help="the probabilities run from 0 to 100")
    add("--node", metavar="COLUMN", help="rows with one label are that node's alternatives")
    add("--remainder", choices=REMAINDERS, default="error", help="if a node's probabilities do not sum to 1")
    add("--sigma", metavar="COLUMN|NUMBER", help="Gaussian standard deviation, or A,B for each axis")
    add("--rho", metavar="COLUMN|NUMBER", help="the correlation of two Gaussian axes")
    add("--radius", metavar="COLUMN|NUMBER", help="each node is uniform in a ball of this radius")
    add("--half-width", metavar="COLUMN|NUMBER", help="each node is uniform in a box; or A,B for each axis")
    add("--sigma-unit", metavar="UNIT", help="of --sigma, --radius or --half-width, such as m or arcsec")
    add("--group", metavar="COLUMN", help="split the rows into instances")
    add("--metric", choices=METRICS, metavar="NAME", help=", ".join(METRICS))
    add("--missing", choices=MISSING, default="error", help="for rows with a blank or non-numeric cell")
    add("--edges", metavar="A,B,LENGTH", help="read a graph; distances are shortest paths")
    add("--listed-edges", action="store_true", help="in a graph, link only the listed edges; --within is then optional")
    add("--p-table", metavar="FILE", help="the probabilities for a matrix, a graph or a TSPLIB file")
    add("--site", metavar="COLUMN", help="the site that each row of --p-table is about")
    add("--delimiter", metavar="CHARACTER", help="or 'tab' or 'space' (default: detected)")
    add("--decimal", choices=(".", ","), metavar="MARK", help=". or , (default: detected)")
    add("--encoding", metavar="NAME", help="such as cp1251 (default: detected)")
    add("--header", choices=("yes", "no"), help="whether a row names the columns (default: detected)")


def command_parser(command: str) -> Parser:
    usage = "%(prog)s FILE... OBJECTIVE [options]"
    parser = Parser(f"stochjax {command}", COMMANDS[command], f"{_OBJECTIVE_LIST}\n{EXAMPLES}", usage)
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="a table, a workbook, GeoJSON, TSPLIB and more; - reads standard input"
    )
    parser.add_argument(
        "objective", choices=Lists(OBJECTIVES), metavar="OBJECTIVE", help="one of those below, or several: mst,diameter"
    )
    group = parser.add_argument_group("question")
    group.add_argument("--k", type=int, metavar="K")
    group.add_argument("--neighbor", type=int, metavar="J")
    group.add_argument("--min-length", type=int, metavar="L", help="2 or 3")
    group.add_argument(
        "--within", type=length_list, metavar="R,R", help="the range of a link, or several: 10,20 or 250m"
    )
    if command == "influence":
        group.add_argument("--top", type=int, default=10, metavar="N", help="nodes to list (default: 10)")
    if command == "distribution":
        levels = [0.05, 0.25, 0.5, 0.75, 0.95]
        group.add_argument("--quantiles", type=number_list, default=levels, metavar="Q,Q", help="levels from 0 to 1")
        group.add_argument("--cdf", type=length_list, default=[], metavar="R,R", help="show the chance of at most R")
    else:
        either = group.add_mutually_exclusive_group().add_argument
        either("--at-most", type=length_list, metavar="R,R", help="ask for the probability of a value up to R")
        either("--at-least", type=length_list, metavar="R,R", help="ask for the probability of a value from R")
    _add_file_flags(parser)

    add = parser.add_argument_group("running").add_argument

    def for_estimate(text: str) -> str:  # `check` takes the flags of `estimate`, so that one word switches them.
        return text if command != "check" else argparse.SUPPRESS

    if command == "distribution":
        add("--samples", type=count, default=10_000, metavar="N", help="realizations to draw (default: 10000)")
    else:
        if command == "influence":
            add("--rtol", type=float, metavar="E", help="a share of the largest influence (default: 0.05, or --atol)")
        else:
            add(
                "--rtol", type=float, default=0.01, metavar="E", help=for_estimate("relative tolerance (default: 0.01)")
            )
        add("--atol", type=length, default=0.0, metavar="E", help=for_estimate("absolute tolerance (default: 0)"))
        add(
            "--method",
            choices=METHODS[:3] if command == "influence" else METHODS,
            default="auto",
            help=for_estimate("default: auto"),
        )
        add("--max-samples", type=count, metavar="N", help="the most realizations for each answer")
        add(
            "--max-seconds", type=float, default=120, metavar="T", help=for_estimate("for each instance (default: 120)")
        )
        add("--scheduler", metavar="ADDRESS", help=for_estimate("spread the work over a Dask cluster"))
    confidence = argparse.SUPPRESS if command == "check" else "default: 0.95"
    add("--confidence", type=float, default=0.95, metavar="C", help=confidence)
    add("--device", metavar="D", help="cpu, gpu, or a list such as gpu:0,gpu:1")
    add("--engine", choices=ENGINES, default="auto", help="what draws: JAX, or NumPy and the compiled solvers")
    add("--seed", type=int, metavar="S", help="repeats a run")
    add("--no-cache", action="store_true", help="do not keep compiled programs on disk")
    add("--json", action="store_true", help="print one JSON object for each instance and question")
    add("--plot", metavar="FILE", help="save a picture as .png, .svg or .pdf")
    return parser


def parse(argv: Sequence[str]) -> argparse.Namespace:
    listing = "".join(f"  {name:<14}{summary}\n" for name, summary in COMMANDS.items())
    summary = "Expected spanning trees, closest pairs and matchings of uncertain points, with proven intervals."
    top = Parser("stochjax", f"{summary}\n\ncommands:\n{listing}", f"{_OBJECTIVE_LIST}\n{EXAMPLES}")
    top.add_argument("command", choices=COMMANDS, metavar="COMMAND", help="add --help after it for its options")
    top.add_argument("--version", action="version", version=__version__)
    args = top.parse_args(argv[:1] or ["--help"])
    return command_parser(args.command).parse_intermixed_args(argv[1:], args)
