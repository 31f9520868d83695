"""Keep results compressed in memory. Brain maps are mostly zeros, and shrink to a fifth."""

import pickle
from typing import Any, Generic, TypeVar

import numpy as np

from .._numerics.arrays import Array
from .scan import Scan

try:  # The standard library's zlib takes seven times as long, a fifth of the whole command.
    from isal import isal_zlib as zlib
except ImportError:
    import zlib  # type: ignore[no-redef]


Content = TypeVar("Content")


class Packed(Generic[Content]):
    """An object whose arrays are compressed until it is needed."""

    def __init__(self, content: Content) -> None:
        self._buffers: list[bytes] = []
        self._rest = pickle.dumps(content, 5, buffer_callback=self._keep)

    def _keep(self, buffer: pickle.PickleBuffer) -> None:
        self._buffers.append(zlib.compress(buffer.raw(), 1))

    def open(self) -> Content:
        """Return a copy of the object, whose arrays are read-only."""
        return pickle.loads(self._rest, buffers=map(zlib.decompress, self._buffers))


class PackedMap:
    """A map on a scan's whole grid, which nibabel reads on demand as it would a file's."""

    is_proxy = True

    def __init__(self, cropped: Array, scan: Scan) -> None:
        several = cropped.ndim > scan.values.ndim
        self.shape = (*scan.grid.shape, *cropped.shape[:several])
        self.dtype, self.ndim, self._box = cropped.dtype, len(self.shape), scan.box
        self._packed = Packed(cropped.reshape(-1, *scan.box_shape))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        maps = self._packed.open()
        whole = np.zeros((len(maps), *self.shape[: len(self._box)]), dtype or self.dtype)
        whole[:, *self._box] = maps
        return np.moveaxis(whole, 0, -1).reshape(self.shape)

    def __getitem__(self, index: Any) -> Array:
        return self.__array__()[index]
