"""Rows of numbers as CSV text. A kernel writes the same bytes as printf, and faster."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ins_aided.kernels import Array, kernel, kernel_part, kernels_are_compiled
from ins_aided.recordings.outputs import STAMP, format_table
from ins_aided.recordings.powers_of_ten import LARGEST_EXACT_POWER, POWERS, exact_product
from ins_aided.sensors.samples import Stamps

_Bytes = NDArray[np.uint8]
_ZERO, _POINT, _MINUS, _COMMA, _EXPONENT, _LINE_END = b"0.-,e\n"
_MOST_DIGITS = 15  # that a double surely holds
_WIDEST_CELL = 24
_UNUSUAL = -1


def format_stamped_rows(stamps_ns: Stamps, cells: Array, forms: Sequence[str]) -> str:
    """Exact seconds and then the cells, with NaN left empty. Each form is %.Nf or %.Ng, with a single digit as N."""
    if kernels_are_compiled():
        text = np.empty(len(cells) * (len(forms) + 1) * _WIDEST_CELL, np.uint8)
        precisions, general = np.array([int(form[2]) for form in forms]), np.array([form[3] == "g" for form in forms])
        length = _write_rows(text, stamps_ns, cells, precisions, general)
        if length != _UNUSUAL:
            return text[:length].tobytes().decode()
    columns = {str(index): (cells[:, index], form) for index, form in enumerate(forms)}
    return format_table({"t": (stamps_ns, STAMP), **columns}).partition("\n")[2]


@kernel
def _write_rows(
    text: _Bytes, stamps_ns: Stamps, cells: Array, precisions: NDArray[np.intp], general: NDArray[np.bool_]
) -> int:
    """Each of these functions gives the text's new length, or _UNUSUAL for a number too large or small for it."""
    at = 0
    for row in range(len(cells)):
        text[at] = _MINUS
        at = _write_digits(text, at + (stamps_ns[row] < 0), abs(stamps_ns[row]), 9)
        for column in range(len(precisions)):
            value, text[at], text[at + 1] = cells[row, column], _COMMA, _MINUS
            at += 1
            if not math.isnan(value):
                at += math.copysign(1.0, value) < 0.0
                if general[column]:
                    at = _write_general(text, at, abs(value), precisions[column])
                elif abs(value) < POWERS[_MOST_DIGITS - precisions[column]]:
                    at = _write_digits(text, at, _rounded(abs(value), precisions[column]), precisions[column])
                else:
                    at = _UNUSUAL
                if at == _UNUSUAL:
                    return at
        text[at] = _LINE_END
        at += 1
    return at


@kernel_part
def _write_general(text: _Bytes, at: int, size: float, precision: int) -> int:
    decimals = 0
    while size > 0.0 and decimals <= LARGEST_EXACT_POWER and size * POWERS[decimals] < POWERS[precision - 1]:
        decimals += 1
    if decimals > LARGEST_EXACT_POWER or size >= POWERS[precision] - 0.5:
        return _UNUSUAL
    digits = _rounded(size, decimals)
    if digits == POWERS[precision]:
        digits, decimals = digits // 10, decimals - 1
    exponent = decimals - (precision - 1)  # negated; printf shows it from 5 on
    decimals = precision - 1 if exponent > 4 else decimals
    while decimals and digits % 10 == 0:
        digits, decimals = digits // 10, decimals - 1
    at = _write_digits(text, at, digits, decimals)
    if exponent <= 4:
        return at
    text[at], text[at + 1], text[at + 2], text[at + 3] = (
        _EXPONENT,
        _MINUS,
        _ZERO + exponent // 10,
        _ZERO + exponent % 10,
    )
    return at + 4


@kernel_part
def _rounded(size: float, decimals: int) -> int:
    """size · 10^decimals, to the nearest whole number, and to the even one only in a true tie."""
    scaled, excess = exact_product(size, POWERS[decimals])
    whole = int(scaled)
    if scaled - whole != 0.5:
        return whole + (scaled - whole > 0.5)
    return whole + (excess > 0.0 or (excess == 0.0 and whole % 2 == 1))


@kernel_part
def _write_digits(text: _Bytes, at: int, digits: int, decimals: int) -> int:
    count, higher = 1, digits // 10
    while higher or count <= decimals:
        count, higher = count + 1, higher // 10
    end = place = at + count + (decimals > 0)
    for index in range(count):
        if decimals and index == decimals:
            place -= 1
            text[place] = _POINT
        place -= 1
        digits, text[place] = digits // 10, _ZERO + digits % 10
    return end
