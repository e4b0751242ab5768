"""Numbers, written to the digits that their errors support."""

from __future__ import annotations

import math

UNKNOWN = "–"
MOST_DECIMALS = 9  # beyond this, or beyond LARGEST, an exponent is easier to read
LARGEST = 1e13


def finite(value: float | None) -> float | None:
    return None if value is None or not math.isfinite(value) else float(value)


def rounded(value: float | None, error: float | None = None) -> str:
    """To the place of the error's second digit. With no error, to ten digits."""
    if (value := finite(value)) is None:
        return UNKNOWN
    if not (error := finite(error)):
        return f"{value + 0.0:,.10g}"
    decimals = 1 - math.floor(math.log10(error))
    if decimals <= MOST_DECIMALS and abs(value) < LARGEST:
        return f"{round(value, max(decimals, 0)) + 0.0:,.{max(decimals, 0)}f}"
    digits = math.floor(math.log10(abs(value) or error)) + decimals + 1
    return f"{value + 0.0:.{min(max(digits, 1), 15)}g}"


def with_error(mean: float | None, std_error: float | None) -> str:
    """An exact figure has an error of 0. One whose error is unknown is written to four digits."""
    if (value := finite(mean)) is None or std_error == 0:
        return rounded(mean)
    if finite(std_error) is None:
        return rounded(value, abs(value) / 100)
    return f"{rounded(mean, std_error)} ± {rounded(std_error, std_error)}"


def half_width(low: float | None, high: float | None) -> float | None:
    low, high = finite(low), finite(high)
    return None if low is None or high is None else (high - low) / 2


def span(low: float | None, high: float | None) -> str:
    """An interval, of which either end may be unknown. An end that is not 0 is never written as 0."""
    low, high = finite(low), finite(high)
    if low is None or high is None:
        return UNKNOWN if low is high else f"up to {high:,.4g}" if low is None else f"{low:,.4g} or more"
    if low == high:
        return rounded(low)

    def end(value: float) -> str:
        return rounded(value, min((high - low) / 2, 10 * abs(value)))

    return f"{end(low)} to {end(high)}"


def decision_text(value: object, digits: int = 6) -> str:
    """A decision's value. A whole number keeps all its digits."""
    if not isinstance(value, float):
        return str(value)
    whole = len(str(int(abs(value)))) if abs(value) < LARGEST else 0
    return f"{value + 0.0:.{max(digits, whole)}g}"
