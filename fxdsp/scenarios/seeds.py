"""The seeds of a set of runs, which sweeps, searches and analyses share."""

from typing import Final

from fxdsp.errors import InputError, whole_number

_SEEDS: Final = 1 << 32  # every random generator takes these, and a column of doubles holds them
_SEED_STEP: Final = 0x9E3779B1  # odd, and the golden section of _SEEDS: nearby first seeds share no run


def run_seeds(seed: int, runs: int) -> list[int]:
    """The seed of each run. The first is ``seed`` itself, and more runs leave the earlier ones the same."""
    if whole_number(seed, "seed", least=0) >= _SEEDS:
        raise InputError(f"seed must be under 2**32, not {seed}.")
    return [(int(seed) + run * _SEED_STEP) % _SEEDS for run in range(runs)]
