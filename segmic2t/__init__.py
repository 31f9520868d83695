"""Denoise, bias-correct and segment brain MRI. Research software, not a medical device."""

import lazy_loader

from ._moved import keep_former_modules
from ._version import __version__ as __version__

# The public names are in __init__.pyi. Each loads on first use, so that `segmic2t --help` does
# not wait for scikit-learn.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("baselines", "datasets", "metrics", "plotting")]
keep_former_modules()
