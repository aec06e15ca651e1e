"""What a kernel is compiled for: each statement's machine widths, and the steps that it cannot skip.

Every step has settings under which it changes nothing, and a wider integer holds the same values, so a
kernel compiled for greater needs gives the same bits.
"""

from typing import Final, NamedTuple

DOUBLE: Final = 0  # the width of a float64 statement

# The steps of a statement, as bits of Need.steps.
DROP: Final = 1  # shift right by `right`
BIAS: Final = 2  # add `bias` first
BY_SIGN: Final = 4  # add `if_negative` to a negative value first
BY_PARITY: Final = 8  # add `if_odd`, which is 0 or 1, to a value whose lowest kept bit is 1 first
CHECK: Final = 16  # handle overflow where `value - lo` has a bit of `outside`
ANY_DOUBLE: Final = 32  # take a double apart, since scaling and clamping it would not be exact
FAR: Final = 64  # `right` is over 32
SHORT: Final = 128  # both factors of a product fit 16 bits
BY_ANY_PARITY: Final = 256  # as BY_PARITY with `any_if_odd`, which may be any number and takes longer
SYMMETRIC: Final = 512  # also handle overflow where `value - lowest` has a bit of `outside`
ZEROES: Final = 1024  # an overflow gives 0 if `zeroes` is set
WRAPS: Final = 2048  # handle overflow without a branch
NEGATIVE: Final = 4096  # the operand of a root may be
SMALL_FLOAT: Final = 8192  # the only step that no setting turns off: see `Sizing.family`
LARGE: Final = 16384  # an operand of a quotient may pass `SMALL_BITS`
LONG_WORD: Final = 32768  # a quotient's word may pass 63 bits
ALIGN: Final = 65536  # shift operand k left by `left{k}`, as ALIGN << k

SMALL_BITS: Final = 50  # a quotient of doubles shows the exact one of such integers

KernelSettings = dict[str, int | float]


class Need(NamedTuple):
    width: int  # of the statement's value
    work: int = 0  # in which it is computed, where that differs; for an input, in which it arrives
    rounded: int = 0  # of a point's value before overflow is handled
    steps: int = 0


Needs = tuple[Need, ...]


def machine_width(bits: int, least: int = 32) -> int:
    return least if bits <= least else -(-bits // 64) * 64
