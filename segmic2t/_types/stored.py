"""The parts of a result that was read back from its files."""

from dataclasses import dataclass

from .._numerics.tissues.result import Tissues


@dataclass(frozen=True)
class StoredLevels:
    """What the measures read of an image's intensity levels."""

    blur: tuple[float, ...]
    separation: float


@dataclass(frozen=True, kw_only=True)
class StoredTissues(Tissues):
    """Tissues whose volumes are the record's. For a visit, those are not sums of the fractions."""

    sizes: tuple[float, ...]  # In voxels.

    def volumes(self, voxel_ml: float) -> list[float]:
        return [size * voxel_ml for size in self.sizes]
