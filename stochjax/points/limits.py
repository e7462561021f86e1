"""The sizes past which input is refused."""

from stochjax.errors import InputError

MAX_SITES = 5_000_000
MAX_MATRIX_SIDE = 12_000
MAX_MAGNITUDE = 1e100  # Squares of lengths between this and its inverse stay well inside float64.


def check_sites(count: int, what: str) -> None:
    if count > MAX_SITES:
        raise InputError(f"{what} has more than {MAX_SITES:,} sites, which is the limit.")


def check_matrix_side(side: int, what: str, remedy: str = "Give coordinates instead.") -> None:
    if side > MAX_MATRIX_SIDE:
        raise InputError(
            f"{what} needs a distance matrix of {side:,} sites, but the limit is {MAX_MATRIX_SIDE:,}. {remedy}"
        )
