"""What step 3 finds."""

from dataclasses import dataclass

from ..arrays import Array

TISSUES = ("CSF", "GM", "WM")


@dataclass(frozen=True)
class Tissues:
    """Labels from 1, and fractions with the tissues on the first axis."""

    labels: Array
    fractions: Array
    contrast: str

    def volumes(self, voxel_ml: float) -> list[float]:
        return [float(share.sum()) * voxel_ml for share in self.fractions]
