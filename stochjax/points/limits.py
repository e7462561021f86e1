"""The sizes past which input is refused."""

from stochjax.errors import InputError

MAX_SITES = 5_000_000
MAX_MATRIX_SIDE = 12_000
MAX_MAGNITUDE = 1e100  # Squares of lengths between this and its inverse stay well inside float64.
LONGEST_EDGE = 1e99  # Where only listed edges link, other pairs are `MAX_MAGNITUDE` apart.
LEAST_THRESHOLD = 1e-130  # Below the gap between any two different coordinates of at least 1e-100.
MOST_TURNS = 1000  # Of an error around the sphere. Rounding loses a node that goes further.


def check_sites(count: int, what: str) -> None:
    if count > MAX_SITES:
        raise InputError(f"{what} has more than {MAX_SITES:,} sites, which is the limit.")


def check_matrix_side(side: int, what: str, remedy: str = "Give coordinates instead.") -> None:
    if side > MAX_MATRIX_SIDE:
        raise InputError(
            f"{what} needs a distance matrix of {side:,} sites, but the limit is {MAX_MATRIX_SIDE:,}. {remedy}"
        )
