"""Recognise people by their ECG, and compare methods honestly.

The public names are listed in `__init__.pyi`, and each of them is a promise. They are imported on
first use, so that the command line starts fast.
"""

import time

import lazy_loader

__version__ = "0.4.0"
_IMPORTED_AT = time.time()  # code that is written after this may not be the code that runs

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
