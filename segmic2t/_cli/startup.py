"""Shorten the start of the command's own process. The library never does any of this."""

import gc
import sys
from importlib import import_module
from importlib.util import LazyLoader, find_spec, module_from_spec

from .._allocator import reuse_freed_memory

# SciPy copies all of NumPy's names, and so imports these subpackages without using them.
_UNUSED_IN_NUMPY = ("f2py", "testing")


def _import_nibabel_without_pydicom() -> None:
    """Hide pydicom from nibabel, which imports it for a header extension that we ignore."""
    if "pydicom" not in sys.modules:
        sys.modules["pydicom"] = None  # type: ignore[assignment]
        import_module("nibabel")
        del sys.modules["pydicom"]


def _import_on_first_use(package: str, name: str) -> None:
    """Put off running a subpackage until one of its attributes is read."""
    full_name = f"{package}.{name}"
    spec = None if full_name in sys.modules else find_spec(full_name)
    if spec and spec.loader:
        spec.loader = LazyLoader(spec.loader)
        module = sys.modules[full_name] = module_from_spec(spec)
        spec.loader.exec_module(module)
        setattr(sys.modules[package], name, module)


def prepare_process(command_module: str) -> None:
    """Import a command's module, about 0.5 s faster than a plain import would."""
    reuse_freed_memory()
    gc.disable()  # Modules are never garbage, so they are not searched now or at exit.
    _import_nibabel_without_pydicom()
    for name in _UNUSED_IN_NUMPY:
        _import_on_first_use("numpy", name)
    import_module(command_module)
    gc.freeze()
    gc.enable()
