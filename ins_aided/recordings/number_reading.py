"""Rows of plain decimal numbers, read by a kernel to the same values as Python's float gives, five times as fast."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ins_aided.kernels import Array, kernel, kernel_part
from ins_aided.recordings.powers_of_ten import LARGEST_EXACT_POWER, POWERS, exact_product

_Whole = NDArray[np.int64]
_ZERO, _NINE, _POINT, _MINUS, _PLUS, _SMALL_E, _CAPITAL_E, _LINE_END = b"09.-+eE\n"
_ROOM_FOR_A_DIGIT = 9 * 10**17
_SURELY_EXACT = 2**53
_TOO_LONG = -(10**9)  # for more digits than 64 bits hold


class PlainNumbers(NamedTuple):
    """Each value is exactly digits · 10^power, unless the power is _TOO_LONG. An empty cell is NaN."""

    values: Array
    digits: _Whole
    powers: _Whole


def plain_numbers(rows: list[str], delimiter: str, width: int) -> PlainNumbers | None:
    """None unless each row has that many cells, and each cell is empty or like -1.5e-3."""
    body, shape = "\n".join((*rows, "")), (len(rows), width)
    if not body.isascii():
        return None
    numbers = PlainNumbers(np.empty(shape), np.empty(shape, np.int64), np.empty(shape, np.int64))
    if not _read(np.frombuffer(body.encode(), np.uint8), ord(delimiter), *numbers):
        return None
    for row, column in np.argwhere(np.isinf(numbers.values)).tolist():
        numbers.values[row, column] = float(rows[row].split(delimiter)[column])
    return numbers


@kernel
def _read(text: NDArray[np.uint8], delimiter: int, values: Array, all_digits: _Whole, powers: _Whole) -> bool:
    """A value that it cannot be sure of is left infinite."""
    at, (rows, width) = 0, values.shape
    for row in range(rows):
        for column in range(width):
            start, is_negative = at, text[at] == _MINUS
            first = at + (is_negative or text[at] == _PLUS)
            at, digits, power = _digits_from(text, first, 0)
            count, left_out = at - first, power
            if text[at] == _POINT:
                first = at + 1
                at, digits, more = _digits_from(text, first, digits)
                count, power, left_out = count + at - first, power + more - (at - first), left_out + more
            if count and (text[at] == _SMALL_E or text[at] == _CAPITAL_E):
                sign = text[at + 1]
                first = at + 1 + (sign == _MINUS) + (sign == _PLUS)
                at, exponent, _ = _digits_from(text, first, 0)
                count, power = at - first, power + (-exponent if sign == _MINUS else exponent)
            if (at > start and not count) or text[at] != (delimiter if column < width - 1 else _LINE_END):
                return False
            size = _value(digits, power) if count else math.nan
            values[row, column], powers[row, column] = -size if is_negative else size, _TOO_LONG if left_out else power
            all_digits[row, column] = -digits if is_negative else digits
            at += 1
    return True


@kernel_part
def _digits_from(text: NDArray[np.uint8], at: int, digits: int) -> tuple[int, int, int]:
    """Where they end, `digits` with them appended, and how many found no room."""
    left_out = 0
    while _ZERO <= text[at] <= _NINE:
        if digits < _ROOM_FOR_A_DIGIT:
            digits = 10 * digits + (int(text[at]) - _ZERO)
        else:
            left_out += 1
        at += 1
    return at, digits, left_out


@kernel_part
def _value(digits: int, power: int) -> float:
    if abs(power) > LARGEST_EXACT_POWER or (power > 0 and digits > _SURELY_EXACT):
        return math.inf
    if power > 0:
        return digits * POWERS[power]
    high, divisor = float(digits), POWERS[-power]
    quotient = high / divisor
    if digits <= _SURELY_EXACT:  # two exact numbers, and so one rounding
        return quotient
    product, excess = exact_product(quotient, divisor)
    rest = high - product - excess + (digits - int(high))
    # The digits that were left out, or the rounding of the rest, may decide a near tie.
    doubt = 1e-6 * abs(rest) + (digits >= _ROOM_FOR_A_DIGIT)
    value = quotient + (rest - doubt) / divisor
    return value if value == quotient + (rest + doubt) / divisor else math.inf
