"""Recognise regular index patterns, so that a view becomes address arithmetic and not a table."""

from typing import NamedTuple

import numpy as np

from fxdsp.numeric.exact import Array


class Affine(NamedTuple):
    """Element (row, column) is at ``start + row * row_step + column * step``."""

    start: int
    row_step: int
    step: int


def affine(positions: Array) -> Affine | None:
    """The pattern of a view's indices, if they have one. A vector is one row."""
    if not positions.ndim:
        return Affine(int(positions), 0, 0)
    grid = np.atleast_2d(positions)
    rows, columns = grid.shape
    start = int(grid[0, 0])
    row_step = int(grid[1, 0]) - start if rows > 1 else 0
    step = int(grid[0, 1]) - start if columns > 1 else 0
    is_regular = (grid[:, 1:] - grid[:, :-1] == step).all() and (
        rows == 1 or (grid[1:, 0] - grid[:-1, 0] == row_step).all()
    )
    return Affine(start, row_step, step) if is_regular else None
