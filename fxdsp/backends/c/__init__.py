"""A golden model in C99 for a design, with no dependency and no undefined behaviour."""

from fxdsp.backends.c.model import Model

__all__ = ["Model"]
