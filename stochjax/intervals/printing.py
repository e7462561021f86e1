"""Intervals as text."""

import math


def with_interval(value: float, low: float, high: float) -> tuple[str, str, str]:
    """Write three numbers to two digits of the interval's half-width, with the ends rounded outwards."""
    from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal

    if not math.isfinite(value + high):
        return f"{value:.6g}", f"{low:g}", f"{high:g}"
    if high - low <= 1e-8 * (size := max(high, -low)):
        return f"{value:.8g}", f"{low:.8g}", f"{high:.8g}"
    place = math.floor(math.log10(high - low) - math.log10(2)) - 1
    step, roundings = Decimal(1).scaleb(place), (ROUND_HALF_EVEN, ROUND_FLOOR, ROUND_CEILING)
    rounded = [Decimal(repr(x)).quantize(step, how) for x, how in zip((value, low, high), roundings, strict=True)]
    style = "f" if 1e-4 <= size < 1e9 else "e"
    a, b, c = (format(number, style) if number else "0" for number in rounded)
    return a, b, c


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"
