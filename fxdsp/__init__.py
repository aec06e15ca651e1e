"""Bit-true fixed-point DSP modelling: write an algorithm once, and run it in any formats at the speed of C.

The public names are listed in ``__init__.pyi``. Each is imported when first used, so that ``import fxdsp``
and the command line start quickly.
"""

import lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
