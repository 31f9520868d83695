"""The weight that a training stage gives to rare cases."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Curriculum:
    """The factors multiply the base rates of the simulation, and the weights of their losses."""

    artefacts: float = 1  # Metal, infants, and the kinds of image that are refused.
    collections: float = 1  # Subdural collections.
    pd: float = 1  # Proton-density scans.
    # Whether a scan without a collection counts in the collections' Dice loss. If it does, any
    # false voxel costs as much as a missed collection, and the network learns to report none.
    dice_without_collection: bool = True


BASE_RATES = Curriculum()
