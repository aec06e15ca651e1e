"""Algorithms written as a user would, for what no built-in one has."""

from dataclasses import dataclass

import fxdsp as fx

POLICY = fx.Policy(signal="s12/11", coefficient="s18/16", accumulator="s30/24")


@dataclass(frozen=True)
class BlockPower(fx.Algorithm):
    """Every third sample: the mean square so far, a vector of the last inputs, and a gain that divides."""

    def step(self, q, x, clear):
        x, clear = q.signal("x", x), q.flag("clear", clear)
        count = q.state("count", "control", format="u2/0")
        count.next = q.select(count >= 2, 0, count + 1)
        power = q.state("power", "accumulator", initial=0.25)
        power.next = q.select(clear, 0, power + ((x * x - power) >> 3))
        gain = q.coefficient("gain", q.parameter("target", "coefficient", 0.1) / power.next)
        recent = q.delay_line(x, 3, clear=clear)
        return {
            "y": q.signal("y", gain * x),
            "recent": recent * 2,
            "valid": count >= 2,
            "diverged": power > 0.875,
        }


@dataclass(frozen=True)
class Named(fx.Algorithm):
    """A row of points with the given names. The first is an input's, and every other one an output."""

    names: tuple

    def inputs(self):
        return {self.names[0]: True}

    def step(self, q, **inputs):
        value, outputs = q.signal(self.names[0], inputs[self.names[0]]), {}
        for k, name in enumerate(self.names[1:]):
            if k % 4 == 3:
                register = q.state(name, "signal")
                register.next = value - (register >> 1)
                value = register.next
            else:
                value = q.signal(name, 0.125 - value * 0.875)
            if k % 2 == 0:
                outputs[name] = value
        return outputs | {"last, and no point": value * 3}


@dataclass(frozen=True)
class Lanes(fx.FrameAlgorithm):
    """A filter on a frame, a stream of the samples that are loud, and all that the first format lacked."""

    frame: int = 4

    def step(self, q, x):
        x = q.signal("x", x)
        before = q.delay(q.stream(x), 1)
        y = q.signal("y", q.parameter("gain", "coefficient", 0.7) * x + before * 0.375)
        last, _ = q.scan(lambda total, term: (q.signal("total", total + term), None), 0, y)
        level = q.signal("level", q.sqrt((y * y).max() * 0.75))
        peaks = q.state("peaks", "signal", self.frame)
        peaks.next = q.put(peaks, abs(y).argmax(), level)
        mixed = q.signal("mixed", q.delay_line(x, 3).min(axis=0).sum() * 0.25 + ((last ^ level) & 0.75))
        return {"y": q.stream(y), "loud": q.stream(y, abs(x) > 0.25), "mixed": mixed, "most": peaks.max()}


@dataclass(frozen=True)
class Doubled(fx.Algorithm):
    """Two samples for every other one that it takes."""

    def step(self, q, x):
        x, odd = q.signal("x", x), q.state("odd", "control", format="u1/0")
        odd.next = 1 - odd
        return {"y": q.stream(q.signal("pair", q.concat((x + q.delay(x)) * 0.5, x))), "valid": odd}
