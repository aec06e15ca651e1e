"""Least squares by Givens rotations, written as a user would, with a square root and a scan.

Run this file, or ask for its stability report:

    fxdsp study stability examples/qrd_rls.py:QRDRLS --scenario 'systemidentification(8, samples=8000)'
"""

from dataclasses import dataclass

import numpy as np

import fxdsp as fx


@dataclass(frozen=True)
class QRDRLS(fx.Algorithm):
    """The errors of RLS, from the triangular factor of the data in place of the inverse of its square.

    ``R`` holds that factor, with the rotated ``d`` as a last column. Each sample scales it by the root of
    ``lam``, and rotates the new row ``u = (x[n], ..., x[n - taps + 1], d[n])`` into it, one row a turn::

        norm = sqrt(row[i]**2 + u[i]**2)      c = row[i] / norm      s = u[i] / norm
        row <- c row + s u                    u <- c u - s row       cosines <- c cosines

    What is left of ``d``, over the product of the cosines, is the a-priori error: no weights are needed.
    A rotation amplifies nothing, so rounding errors fade with the data.

    References
    ----------
    McWhirter, "Recursive least-squares minimization using a systolic array" (1983).
    """

    taps: int = 8
    lam: float = 0.99
    delta: float = 2**-6  # R starts as the root of this times the identity

    def step(self, q: fx.Datapath, x: fx.Value, d: fx.Value) -> dict[str, fx.Value]:
        diagonal = np.eye(self.taps, self.taps + 1)
        beyond = np.triu(np.ones_like(diagonal), 1)
        R = q.state("R", "accumulator", initial=np.sqrt(self.delta) * diagonal)
        faded = q.accumulator("faded", q.parameter("root_lam", "coefficient", np.sqrt(self.lam)) * R)

        def rotate(carry, row, is_pivot, is_beyond):
            u, cosines = carry
            a, b = row @ is_pivot, u @ is_pivot
            norm = q.accumulator("norm", q.sqrt(a * a + b * b))
            is_empty = norm <= 0  # after a long silence there is nothing to rotate
            c = q.coefficient("c", q.select(is_empty, 1, a / norm))
            s = q.coefficient("s", q.select(is_empty, 0, b / norm))
            rest = q.accumulator("u", q.select(is_beyond, c * u - s * row, 0))
            return (rest, q.coefficient("cosines", c * cosines)), c * row + s * u

        newest = q.concat(q.delay_line(x, self.taps), d)
        (rest, cosines), R.next = q.scan(rotate, (newest, 1), faded, diagonal, beyond)
        e = q.signal("e", rest[-1] / q.maximum(cosines, 2**-12))
        return {"y": q.signal("y", d - e), "e": e}

    def policy(self) -> fx.Policy:
        """``R`` reaches the rms of the input over the root of ``1 - lam``."""
        return fx.Policy(signal="s16/15", coefficient="s20/18", accumulator="s24/19")


if __name__ == "__main__":
    qrd, scenario = QRDRLS(), fx.scenarios.SystemIdentification(8, samples=8000, source="ar1")
    over = {"policy": {"float64": fx.FLOAT64, "fixed point": qrd.policy()}}
    table = fx.sweep(qrd, None, scenario, over=over, runs=4)
    print(table.groupby("policy").mse_db.mean().round(2).to_string(), "dB of MSE\n")
    print(fx.stability(qrd, scenario))
