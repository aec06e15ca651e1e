"""Measures of quality: functions on arrays, and the same measures by name in sweeps."""

from fxdsp.metrics.arrays import (
    convergence_time,
    erle_db,
    evm_db,
    excess_mse_db,
    learning_curve_db,
    misalignment_db,
    mse_db,
    power_db,
    sfdr_db,
    sinad_db,
    sqnr_db,
    symbol_errors,
)
from fxdsp.metrics.catalog import builtin
from fxdsp.metrics.columns import custom, fold
from fxdsp.metrics.pooling import pool

__all__ = [
    "builtin",
    "convergence_time",
    "custom",
    "erle_db",
    "evm_db",
    "excess_mse_db",
    "fold",
    "learning_curve_db",
    "misalignment_db",
    "mse_db",
    "pool",
    "power_db",
    "sfdr_db",
    "sinad_db",
    "sqnr_db",
    "symbol_errors",
]
