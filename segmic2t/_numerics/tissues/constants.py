"""The fitted constants. The scripts in `benchmarks/training` write their files."""

import json
from functools import cache
from pathlib import Path
from typing import NamedTuple

FRACTIONS_FILE = Path(__file__).with_name("fraction_constants.json")
LESIONS_FILE = Path(__file__).with_name("lesion_constants.json")


class FractionConstants(NamedTuple):
    """The constants of `guided.py`."""

    # Pia, arachnoid and small vessels move the level of sulcal CSF this far towards the cortex's.
    pia: float
    # The cortex's measured level includes this share of CSF.
    csf_in_cortex: float
    # WM is darker at the white surface than beneath it, which hides this share of it.
    grey_in_white: float
    # The share of the cortex's regional offset that is its own, and not due to partial volumes.
    regional_cortex: float
    # A share within this distance of 0 or 1 counts as pure. That offsets the scanner's blur.
    margin: float
    # The variance of the measured share of WM without any noise, as myelin varies.
    white_variance: float
    # The variance of an intensity in the deep nuclei, over the variance that is measured there.
    deep_noise: float
    # The variance of the measured share of CSF in a ventricle: where it is below the prior's, at
    # the wall and further inside, and where it is above.
    wall_variance: float
    plexus_variance: float
    horn_variance: float
    # In a sulcus of a T1, that variance is the prior's share of CSF to this power.
    vessel_power: float
    # In a T1, the excess intensity from which a voxel is partly a vessel, and the further excess
    # that makes it one. Both are shares of the difference between WM and CSF.
    vessel_from: float
    vessel_width: float
    # Scale the variance that the ventricles' CSF and the dura add to the measured share of WM.
    mixed_wall: float
    mixed_dura: float
    # From this prior share on, dura and bone count as CSF whatever their intensity.
    non_brain_from: float


@cache
def fraction_constants() -> FractionConstants:
    """Read the shipped constants of the tissue fractions."""
    return FractionConstants(**json.loads(FRACTIONS_FILE.read_text("utf-8")))


class IntensityOdds(NamedTuple):
    """The log-odds of a lesion in one contrast: an intercept, and a ramp of the intensity."""

    intercept: float
    weight: float  # The ramp's height on either side.
    # Its middle and its half-width, in standard deviations of healthy tissue.
    threshold: float
    width: float


class LesionConstants(NamedTuple):
    """The coefficients of `lesions.py`."""

    network: float
    near: tuple[float, ...]  # Of other lesions, the brain's surface, and the ventricles.
    bright_white: float
    flair: IntensityOdds
    t1: IntensityOdds
    t2: IntensityOdds  # And PD.


@cache
def lesion_constants() -> LesionConstants:
    """Read the shipped coefficients of the lesions."""
    stored = json.loads(LESIONS_FILE.read_text("utf-8"))
    by_contrast = {name: IntensityOdds(**stored[name]) for name in ("flair", "t1", "t2")}
    return LesionConstants(**stored | by_contrast)
