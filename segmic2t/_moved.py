"""Keep earlier releases' pickles loadable after their classes have moved to other modules."""

import sys
from importlib import import_module
from types import ModuleType

# Each former module, and the module that now holds its classes.
_MOVED = {
    "_estimators.decomposer": "_estimators.transformer",
    "_estimators.extractor": "_estimators.transformer",
    "_io.grid": "_types.grid",
    "_io.packed": "_types.packed",
    "_io.sample": "_types.sample",
    "_io.scan": "_types.scan",
    "_numerics.admm": "_numerics.bias.admm",
    "_visits": "_segment",
    "_volumes": "_estimators.measuring",
}


def keep_former_modules() -> None:
    """Let pickle import each former module. The present one is loaded when a class is asked for."""
    for former, present in _MOVED.items():

        def find(name: str, present: str = present) -> object:
            if name.startswith("__"):
                raise AttributeError(name)
            return getattr(import_module(f"segmic2t.{present}"), name)

        module = sys.modules[f"segmic2t.{former}"] = ModuleType(f"segmic2t.{former}")
        module.__dict__["__getattr__"] = find
