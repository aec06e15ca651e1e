"""What theory expects of an adaptive filter, to draw beside a simulation."""

from fxdsp.theory.critical import critical_step
from fxdsp.theory.prediction import predict

__all__ = ["critical_step", "predict"]
