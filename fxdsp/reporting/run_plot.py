"""The panels of a run: its learning curve, and each signal over time or frequency."""

from typing import Any, Final

import numpy as np

from fxdsp.errors import InputError
from fxdsp.metrics import learning_curve_db
from fxdsp.metrics.trial import FLAGS, Block, Excerpt, MetricWindow
from fxdsp.numeric.exact import Array, complex_array
from fxdsp.policy.names import VALID, half_names
from fxdsp.simulation.run import Run

_MAX_PANELS: Final = 32
_MAX_ELEMENTS: Final = 8  # lines drawn of a vector
_COLUMNS: Final = 2000  # a longer signal is drawn as its extremes in this many stretches
_CURVE_BLOCKS: Final = 200
_SEGMENT: Final = 8192  # the most samples of one transform
_WINDOW: Final = ("kaiser", 20)  # side lobes 155 dB down, under the spurs of 24 bits
_SPECTRUM_DB: Final = 220


def draw_run(figure: Any, run: Run, names: list[str]) -> None:
    excerpt = None if names else _judged(run)
    names = names or [name for name in run if name != VALID and (name not in FLAGS or run[name].any())]
    axes, period = _panels(figure, run, len(names) + (excerpt is not None), 1.5), 1 / (run.rate or 1)
    for panel, name in zip(axes[-len(names) :], names, strict=True):
        _draw_signal(panel, name, _places(run, name) * period, run[name])
    if excerpt is not None:
        _draw_learning_curve(axes[0], _places(run, "y") * period, excerpt)
    for panel in axes if run.diverged_at is not None else ():
        panel.axvline((run.diverged_at or 0) * period, color="black", linestyle=":")
    axes[-1].set_xlabel("time (s)" if run.rate else "sample")
    figure.align_ylabels()


def draw_spectra(figure: Any, run: Run, names: list[str], window: MetricWindow) -> None:
    """By Welch's method, scaled so that a tone's peak is its power."""
    from scipy.signal import welch

    names = names or [name for name in run if name not in FLAGS]
    axes, part = _panels(figure, run, len(names), 2.6), window.of(run.samples)
    for panel, name in zip(axes, names, strict=True):
        values = run[name][slice(*_places(run, name).searchsorted((part.start, part.stop)))]
        if len(values) < 16 or not np.isfinite(values).all():
            raise InputError(
                f"A spectrum needs at least 16 samples, all finite, which {name!r} does not have."
            )
        rate = float(run._rate(name) or len(values) / len(part)) * (run.rate or 1)
        elements, is_real = values.reshape(len(values), -1)[:, :_MAX_ELEMENTS], values.dtype.kind != "c"
        options = {"detrend": False, "return_onesided": is_real, "scaling": "spectrum", "axis": 0}
        segment = min(len(values), _SEGMENT)
        frequencies, powers = welch(elements, rate, _WINDOW, segment, 3 * segment // 4, **options)
        order, least = np.argsort(frequencies), (powers.max() or 1) * 10 ** (-_SPECTRUM_DB / 10)
        panel.plot(frequencies[order], 10 * np.log10(np.maximum(powers[order], least)), linewidth=0.8)
        panel.set_ylabel(f"{name} (dB)")
    axes[-1].set_xlabel("frequency (Hz)" if run.rate else "frequency (cycles an input sample)")


def _panels(figure: Any, run: Run, count: int, height: float) -> Any:
    if not 1 <= count <= _MAX_PANELS or not run.samples:
        raise InputError(
            f"A plot of a run needs samples, and 1 to {_MAX_PANELS} signals; choose them with y=."
        )
    figure.set_figheight(1.0 + height * count)
    axes = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
    axes[0].set_title(repr(run).strip("<>").partition(";")[0])
    return axes


def _places(run: Run, name: str) -> Array:
    """The input sample at which each of a signal's samples comes."""
    places = run._places(name)
    return np.arange(run.samples) if places is None else places


def _judged(run: Run) -> Excerpt | None:
    """The run in step with its ``d``, if it has one."""
    halves = run._inputs.halves
    if "d" not in run._inputs.names or "y" not in run or run["y"].ndim != 1 or not len(run["y"]):
        return None
    d = halves["d"] if "d" in halves else complex_array(*(halves[half] for half in half_names("d", True)))
    return Excerpt(Block({"d": d}, range(len(d)), None), run, run.algorithm.latency, "y")


def _draw_learning_curve(panel: Any, times: Array, excerpt: Excerpt) -> None:
    d, block = excerpt.truth("d"), max(len(times) // _CURVE_BLOCKS, 1)
    for label, signal in (("d", d), ("d - y", d - excerpt.values)):
        panel.plot(times[::block], learning_curve_db(signal, block), label=label)
    panel.set_ylabel("power (dB)")
    panel.legend(loc="best", ncols=2)


def _draw_signal(panel: Any, name: str, times: Array, values: Array) -> None:
    panel.set_ylabel(name)
    if not len(values):
        return
    elements = values.reshape(len(values), -1)
    if elements.shape[1] > _MAX_ELEMENTS:
        panel.set_ylabel(f"{name}\n(largest {_MAX_ELEMENTS} of {elements.shape[1]:,})")
        elements = elements[:, np.argsort(-abs(elements[-1]))[:_MAX_ELEMENTS]]
    parts = (
        {"real": elements.real, "imaginary": elements.imag} if values.dtype.kind == "c" else {"": elements}
    )
    for label, part in parts.items():
        # A run on its way to infinity would overflow the arithmetic of the axis.
        lines = panel.plot(*_thinned(times, np.where(abs(part) < 1e300, part, np.nan)), linewidth=0.8)
        lines[0].set(label=label, alpha=0.6 if label == "imaginary" else 1)
    if len(parts) == 2 and values.ndim == 1:
        panel.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _thinned(times: Array, values: Array) -> tuple[Array, Array]:
    """Few enough points to draw at once, with every peak kept."""
    if len(times) <= 2 * _COLUMNS:
        return times, values
    starts = np.linspace(0, len(times), _COLUMNS, endpoint=False, dtype=int)
    extremes = np.stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)], axis=1)
    return np.repeat(times[starts], 2), extremes.reshape(2 * _COLUMNS, -1)
