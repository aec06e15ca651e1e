"""The Wiener bound of a structure, and how LMS approaches it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fxdsp.algorithms.arguments import check_real
from fxdsp.algorithms.lms import LMS, NLMS
from fxdsp.algorithms.staged import Staged
from fxdsp.errors import InputError, whole_number
from fxdsp.graph.algorithm import Algorithm
from fxdsp.graph.nodes import MAX_ELEMENTS
from fxdsp.numeric.exact import Array, exact_real
from fxdsp.policy.policy import Policy
from fxdsp.scenarios.base import Scenario
from fxdsp.scenarios.identification import PlantScenario
from fxdsp.support.forking import cached_property
from fxdsp.theory.wiener import Wiener, check_size, linear_wiener, volterra_wiener


def predict(
    algorithm: Algorithm,
    plant: Any,
    *,
    autocorrelation: Any = None,
    noise_power: float | None = None,
    policy: Policy | None = None,
    seed: int = 0,
) -> "Prediction":
    """What theory expects of a filter, in exact arithmetic, for a stationary real input.

    Parameters
    ----------
    algorithm
        An interpolated or Volterra filter, or any with one weight for each of its ``taps``.
    plant
        A scenario with a plant, an impulse response, or a list of Volterra kernels. Where the plant or
        the filter is not linear, the input is taken to be Gaussian.
    autocorrelation
        Of ``x``, from lag 0; a number is the power of white input. By default the scenario's, or 1.
    noise_power
        Of the noise in ``d``. By default the scenario's, or 0.
    policy
        Rounds the interpolator; nothing else is rounded.
    seed
        Chooses the plant of a scenario that draws one.
    """
    basis, kernels = _basis(algorithm, policy), _kernels(plant, seed)
    lags = max(len(basis), *(max(kernel.shape) for kernel in kernels))
    check_size(lags, "lags")
    if isinstance(plant, PlantScenario):
        autocorrelation = plant.far_end.autocorrelation(lags) if autocorrelation is None else autocorrelation
        noise_power = plant.noise_power(seed) if noise_power is None else noise_power
    elif isinstance(plant, Scenario) and (autocorrelation is None or noise_power is None):
        raise InputError(
            f"{type(plant).__name__} does not know its autocorrelation and noise_power; pass both."
        )

    covariance = _covariance(1.0 if autocorrelation is None else autocorrelation, lags)
    basis = np.pad(basis, ((0, lags - len(basis)), (0, 0)))
    terms = algorithm.terms() if hasattr(algorithm, "terms") else [(k,) for k in range(basis.shape[1])]
    if len(kernels) == len(terms[-1]) == 1:
        wiener = linear_wiener(basis, np.pad(kernels[0], (0, lags - len(kernels[0]))), covariance)
    else:
        wiener = volterra_wiener(basis, terms, kernels, covariance)
    return Prediction(algorithm, 0.0 if noise_power is None else noise_power, wiener)


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """The result of `predict`.

    The bounds and the spread hold for any algorithm of the structure. What depends on the step is for LMS
    (NLMS as LMS at its mean step), by independence theory: each regressor is taken to be Gaussian and
    independent of the earlier ones. That is close for small steps; near `step_bound` it can be far off.
    """

    algorithm: Algorithm
    noise_power: float
    _wiener: Wiener

    def __post_init__(self) -> None:
        check_real(self, "noise_power")

    @property
    def weights(self) -> Array:
        """The Wiener solution, stage after stage."""
        return self._wiener.weights

    @property
    def mmse(self) -> float:
        """The least mean square error of any weights, noise included."""
        return self._wiener.residual_power + self.noise_power

    @property
    def mmse_db(self) -> float:
        return _decibels(self.mmse)

    @property
    def d_power(self) -> float:
        """The mean square of ``d``, noise included."""
        return self._wiener.echo_power + self.noise_power

    @property
    def erle_db(self) -> float:
        """The ERLE of the Wiener solution, which no wordlength or step can beat in the long run."""
        return _decibels(self.d_power) - self.mmse_db

    @cached_property
    def eigenvalues(self) -> Array:
        """Of the regressor's correlation matrix, smallest first."""
        return np.maximum(np.linalg.eigvalsh(self._wiener.correlation), 0)

    @property
    def spread(self) -> float:
        """The largest eigenvalue over the smallest."""
        return float(self.eigenvalues[-1] / self.eigenvalues[0]) if self.eigenvalues[0] else math.inf

    @property
    def mean_step_bound(self) -> float:
        """The step, the same for all weights, under which their mean converges; the error needs less."""
        return 2 / float(self.eigenvalues[-1]) * self._normaliser

    @property
    def step_bound(self) -> float:
        """The step, the same for all weights, under which the mean square error converges."""
        from scipy.optimize import brentq

        relative = self.eigenvalues / self.eigenvalues[-1]
        fastest = brentq(lambda rate: _feedback(rate * relative) - 1, 0, 0.7, xtol=1e-15)
        return fastest / float(self.eigenvalues[-1]) * self._normaliser

    @property
    def misadjustment(self) -> float:
        """The final excess error over the `mmse`, after any halving; infinite if the step is too large."""
        rates = self._modes[0] * self._schedule()[-1][1]
        feedback = _feedback(rates) if rates[-1] < 1 else math.inf
        return feedback / (1 - feedback) if feedback < 1 else math.inf

    @property
    def time_constant(self) -> float:
        """The samples in which the mean mode's error power falls by e, at the first step."""
        return _time_constant(float(self._modes[0].mean()))

    @property
    def slowest_time_constant(self) -> float:
        """The same for the slowest mode."""
        return _time_constant(float(self._modes[0][0]))

    def steepest_descent(self, samples: int) -> Array:
        """The mean square error at each sample from zero weights, if the gradient were exact."""
        return self._curve(samples, gradient_noise=0.0)

    def learning_curve(self, samples: int) -> Array:
        """The mean square error of LMS at each sample from zero weights, by independence theory."""
        return self._curve(samples, gradient_noise=1.0)

    def __repr__(self) -> str:
        return (
            f"<Prediction for {type(self.algorithm).__name__}: ERLE bound {self.erle_db:.1f} dB, "
            f"MMSE {self.mmse_db:.1f} dB, eigenvalue spread {self.spread:.3g}>"
        )

    @property
    def _normaliser(self) -> float:
        """What the algorithm divides its step by, on average."""
        algorithm = self.algorithm
        if isinstance(algorithm, NLMS) and algorithm == NLMS(algorithm.taps, algorithm.mu, algorithm.eps):
            return float(algorithm.eps + self.eigenvalues.sum())
        is_plain = isinstance(algorithm, LMS) and algorithm == LMS(algorithm.taps, algorithm.mu)
        if not is_plain and not isinstance(algorithm, Staged):
            raise InputError(
                f"The theory of steps holds for plain LMS and NLMS and the interpolated filters; for "
                f"{type(algorithm).__name__} with these arguments there are only the bounds and the spread."
            )
        return 1.0

    @cached_property
    def _modes(self) -> tuple[Array, Array]:
        """For each mode, its eigenvalue times its step, and its part of the error at zero weights."""
        normaliser, algorithm = self._normaliser, self.algorithm
        steps = algorithm.step_sizes() if isinstance(algorithm, Staged) else float(vars(algorithm)["mu"])
        if np.any(steps == 0):
            raise InputError(f"{type(algorithm).__name__} has a step of 0, so it does not converge.")
        # Unequal steps act as a unit step does on a regressor scaled by their roots.
        scale = np.sqrt(np.broadcast_to(steps, self.weights.shape) / normaliser)
        rates, directions = np.linalg.eigh(scale[:, None] * self._wiener.correlation * scale)
        rates = np.maximum(rates, 0)
        return rates, rates * (directions.T @ (self.weights / scale)) ** 2

    def _schedule(self) -> list[tuple[int, float]]:
        """Each stage's first sample, and its step against the first."""
        algorithm = self.algorithm
        if not isinstance(algorithm, Staged) or algorithm.halve_every is None:
            return [(0, 1.0)]
        return [(stage * algorithm.halve_every, 0.5**stage) for stage in range(algorithm.halvings + 1)]

    def _curve(self, samples: int, gradient_noise: float) -> Array:
        samples = whole_number(samples, "samples", most=MAX_ELEMENTS)
        first_rates, excess = self._modes
        schedule, curve = dict(self._schedule()), np.empty(samples)
        with np.errstate(over="ignore", invalid="ignore"):
            for n in range(samples):
                if n in schedule:
                    rates = first_rates * schedule[n]
                    drive = gradient_noise * rates**2
                    decay = (1 - rates) ** 2 + drive
                curve[n] = self.mmse + excess.sum()
                excess = decay * excess + drive * curve[n]
        return np.where(np.isnan(curve), np.inf, curve)


def _feedback(rates: Array) -> float:
    """The part of the mean square error that comes back as excess error; it must stay under 1."""
    return float(np.sum(rates / (2 - 2 * rates)))


def _time_constant(rate: float) -> float:
    if rate == 1:
        return 0.0
    return -0.5 / math.log(abs(1 - rate)) if 0 < abs(1 - rate) < 1 else math.inf


def _decibels(power: float) -> float:
    return 10 * math.log10(power) if power else -math.inf


def _basis(algorithm: Algorithm, policy: Policy | None) -> Array:
    taps = getattr(algorithm, "taps", None)
    if isinstance(algorithm, Staged):
        check_size(taps or 0, "lags")
        return algorithm.basis(policy)
    if not isinstance(algorithm, Algorithm) or taps is None:
        raise InputError(f"Theory needs an adaptive filter with taps, not {algorithm!r:.60}.")
    check_size(taps, "lags")
    return np.eye(taps)


def _kernels(plant: Any, seed: int) -> list[Array]:
    if isinstance(plant, Scenario):
        scenario, plant = plant, plant.kernels() if hasattr(plant, "kernels") else plant.response(seed)
        if plant is None:
            raise InputError(f"{type(scenario).__name__} has no known plant, so theory has no bound for it.")
    is_series = isinstance(plant, list | tuple) and len(plant) > 0 and np.ndim(plant[0]) > 0
    kernels = [exact_real(kernel, "The plant").astype(float) for kernel in (plant if is_series else [plant])]
    if any(kernel.ndim != order or not kernel.size for order, kernel in enumerate(kernels, 1)):
        raise InputError("The plant must be a scenario, an impulse response, or kernels [h1, h2, ...].")
    if not any(kernel.any() for kernel in kernels):
        raise InputError("The plant is all zeros, so there is nothing to model.")
    return kernels if any(kernel.any() for kernel in kernels[1:]) else kernels[:1]


def _covariance(autocorrelation: Any, lags: int) -> Array:
    r = np.atleast_1d(exact_real(autocorrelation, "autocorrelation").astype(float))
    if r.ndim > 1:
        raise InputError(
            f"autocorrelation must have one value a lag, not the shape {r.shape}; give a matrix's first row."
        )
    r = np.pad(r[:lags], (0, max(lags - len(r), 0)))
    covariance = r[np.abs(np.arange(lags)[:, None] - np.arange(lags))]
    if r[0] <= 0 or (r[1:].any() and np.linalg.eigvalsh(covariance)[0] < -1e-9 * r[0]):
        raise InputError(
            f"No signal has this autocorrelation over {lags} lags (those not given count as 0): it must "
            "start with the power, and have no negative spectrum."
        )
    return covariance
