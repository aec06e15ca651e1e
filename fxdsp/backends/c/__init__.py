"""A golden model in C99 for a design, with no dependency and no undefined behaviour."""

from fxdsp.backends.c.model import CModel

__all__ = ["CModel"]
