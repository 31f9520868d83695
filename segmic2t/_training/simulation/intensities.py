"""Sample each material's intensity, and the part that it is labelled as."""

import numpy as np

from ..._names import CONTRASTS, Part
from ..._numerics.arrays import Array
from .materials import Material as M

Range = tuple[float, float]

# Per contrast, GM as a multiple of WM, and CSF as a multiple of GM.
_TISSUES: dict[str, tuple[Range, Range]] = {
    "t1": ((0.42, 0.9), (0.05, 0.68)),
    "t2": ((1.12, 1.8), (1.4, 3.0)),
    "pd": ((1.08, 1.35), (0.85, 1.25)),
    "flair": ((1.0, 1.45), (0.02, 0.5)),
    "ct": ((1.0, 1.35), (0.15, 0.98)),
}
# Spin-echo T1, as clinics use it with gadolinium, hardly tells GM from WM.
_SPIN_ECHO: tuple[Range, Range] = ((0.82, 1.0), (0.35, 0.85))
# Before WM is myelinated, it holds more water than GM.
_INFANT: dict[str, tuple[Range, Range]] = {
    "t1": ((0.85, 1.5), (0.1, 0.55)),
    "t2": ((0.6, 1.1), (1.5, 2.6)),
}
# From 0 for the cortex's level to 1 for that of WM: in T1, and in the other contrasts.
_WHITENESS: dict[M, tuple[Range, Range]] = {
    M.HIPPOCAMPUS: ((-0.15, 0.2), (-0.4, 0.15)),
    M.CAUDATE: ((0.0, 0.45), (-0.1, 0.5)),
    M.PUTAMEN: ((0.2, 0.65), (0.1, 1.0)),
    M.THALAMUS: ((0.3, 0.8), (0.2, 0.9)),
    M.PALLIDUM: ((0.6, 1.05), (0.7, 1.9)),
    M.CEREBELLAR_GM: ((-0.15, 0.4), (-0.3, 0.45)),
    M.CEREBELLAR_WM: ((0.75, 1.1), (0.6, 1.1)),
    M.BRAINSTEM: ((0.6, 1.1), (0.45, 1.15)),
    M.DIENCEPHALON: ((0.6, 1.0), (0.55, 1.3)),
    M.CORD: ((0.4, 1.0), (0.4, 1.1)),
}
# Iron, or a tool that has made the white matter even, brings the nuclei near to its level.
_SHARE_PALE_NUCLEI = 0.25
# Materials that are another one, moved towards WM by a share of the gap between the cortex and WM.
_SHADES: dict[M, tuple[M, Range]] = {
    M.ALVEUS: (M.HIPPOCAMPUS, (-0.1, 0.5)),
    M.AMYGDALA: (M.HIPPOCAMPUS, (-0.08, 0.15)),
    M.ACCUMBENS: (M.CAUDATE, (-0.25, 0.05)),
    M.THALAMUS_EDGE: (M.THALAMUS, (0.0, 0.25)),
    M.CLAUSTRUM: (M.WM, (-0.6, -0.05)),
    M.BASAL_GREY: (M.WM, (-0.95, -0.25)),
    M.GREY_RIM: (M.WM, (-0.55, 0.0)),
    M.DEEP_WM: (M.WM, (-0.15, 0.12)),
}
# As a multiple of WM, drawn on a log scale: in T1, T2, PD and FLAIR.
_SURROUNDINGS: dict[M, tuple[Range, Range, Range, Range]] = {
    M.MUSCLE: ((0.35, 0.95), (0.25, 0.9), (0.6, 1.1), (0.25, 0.9)),
    M.SKIN: ((0.25, 1.4), (0.25, 1.8), (0.4, 1.3), (0.2, 1.2)),
    M.FAT: ((0.9, 3.8), (1.0, 4.0), (0.9, 2.0), (0.8, 3.4)),
    M.EYE_MUSCLE: ((0.4, 1.0), (0.4, 1.1), (0.6, 1.1), (0.4, 1.1)),
    M.MUCOSA: ((0.35, 1.1), (0.7, 3.0), (0.8, 1.5), (0.5, 1.7)),
    M.ARTERY: ((0.15, 2.2), (0.05, 0.8), (0.05, 0.8), (0.05, 0.7)),
    M.VEIN: ((0.2, 1.0), (0.1, 1.6), (0.1, 1.4), (0.05, 1.0)),
    M.BONE: ((0.02, 0.3), (0.02, 0.35), (0.02, 0.3), (0.02, 0.25)),
    M.MARROW: ((0.15, 2.0), (0.2, 2.0), (0.2, 1.4), (0.15, 1.7)),
    M.MEMBRANE: ((0.25, 0.85), (0.25, 1.2), (0.4, 1.1), (0.2, 1.2)),
}
_PARTS = {
    Part.SULCAL_CSF: (M.CSF, M.MEMBRANE, M.TENTORIUM),
    Part.VENTRICLES: (M.VENTRICLE, M.PLEXUS),
    Part.CORTEX: (M.CORTEX, M.HIPPOCAMPUS, M.ALVEUS, M.AMYGDALA),
    Part.DEEP_NUCLEI: (M.CAUDATE, M.ACCUMBENS, M.PUTAMEN, M.THALAMUS, M.THALAMUS_EDGE, M.PALLIDUM),
    Part.CEREBRAL_WM: (
        M.WM,
        M.CLAUSTRUM,
        M.BASAL_GREY,
        M.GREY_RIM,
        M.DEEP_WM,
        M.EPENDYMA,
        M.SEPTUM,
        M.LESION,
    ),
    Part.CEREBELLAR_GM: (M.CEREBELLAR_GM,),
    Part.CEREBELLAR_WM: (M.CEREBELLAR_WM,),
    Part.BRAINSTEM: (M.BRAINSTEM, M.DIENCEPHALON),
}


def _draw_surroundings(levels: Array, contrast: str, rng: np.random.Generator) -> None:
    if contrast == "ct":
        levels[list(_SURROUNDINGS)] = rng.uniform(1, 1.5) + rng.normal(0, 0.05, len(_SURROUNDINGS))
        levels[M.FAT] *= np.clip(rng.uniform(-0.5, 1.5), 0, 1)
        levels[[M.BONE, M.MARROW, M.MEMBRANE]] = np.exp(rng.uniform(0.6, 1.5)) * rng.uniform(
            0.8, 1, 3
        )
        return
    for material, by_contrast in _SURROUNDINGS.items():
        levels[material] = np.exp(
            rng.uniform(*np.log(by_contrast[list(CONTRASTS).index(contrast)]))
        )
    if rng.random() < (0.15 if contrast == "t1" else 0.35):  # Fat suppression.
        levels[[M.FAT, M.MARROW]] *= rng.uniform(0.1, 0.4)
    elif rng.random() < 0.3:  # Fat as bright as white matter, which is easily taken for it.
        levels[M.FAT] = rng.uniform(0.8, 1.3)


def _lesion_level(contrast: str, gm: float, csf: float, rng: np.random.Generator) -> float:
    """Draw the brightness of tissue that holds more water than it should."""
    if contrast in ("t1", "ct"):
        return 1 + (csf - 1) * rng.uniform(0.2, 0.7)
    if contrast == "t2":
        return gm + (csf - gm) * rng.uniform(0.1, 0.85)
    return gm * float(np.exp(rng.uniform(0.08, 0.75 if contrast == "flair" else 0.3)))


def draw_levels(
    contrast: str, spin_echo: bool, gadolinium: bool, infant: bool, rng: np.random.Generator
) -> Array:
    """Return each material's brightness, with WM at 1. Rims and linings are left at 0."""
    levels = np.zeros(len(M))
    ranges = _SPIN_ECHO if spin_echo else (_INFANT if infant else _TISSUES)[contrast]
    gm = rng.uniform(*ranges[0])
    csf = gm * rng.uniform(*ranges[1])
    levels[[M.WM, M.CORTEX, M.CSF, M.VENTRICLE, M.EYE]] = 1, gm, csf, csf, csf
    levels[[M.CSF, M.EYE]] *= rng.uniform(0.8, 1.15, 2)
    for material, whiteness in _WHITENESS.items():
        levels[material] = gm + (1 - gm) * rng.uniform(*whiteness[contrast != "t1"])
    if contrast == "t1" and rng.random() < _SHARE_PALE_NUCLEI:
        pale = [M.PUTAMEN, M.THALAMUS, M.PALLIDUM]
        levels[pale] += (1 - levels[pale]) * rng.uniform(0.2, 0.75)
    for material, (parent, shade) in _SHADES.items():
        levels[material] = levels[parent] + (1 - gm) * rng.uniform(*shade)
    _draw_surroundings(levels, contrast, rng)
    for material in (M.VEIN, M.MEMBRANE):  # They are hardest where they look like the cortex.
        if contrast == "t1" and rng.random() < 0.4:
            levels[material] = gm * rng.uniform(0.7, 1.1)
    if spin_echo and rng.random() < 0.7:  # Its marrow is bright, and hides the thin bone.
        levels[[M.FAT, M.MARROW, M.BONE]] = rng.uniform([1.8, 0.8, 0.1], [3.8, 2.6, 0.6])

    levels[M.PLEXUS] = csf + (gm - csf) * rng.uniform(0, 1.7 if contrast == "flair" else 1)
    levels[M.LESION] = lesion = _lesion_level(contrast, gm, csf, rng)
    levels[M.EPENDYMA] = 1 + (lesion - 1) * rng.uniform(0, 0.6) * (contrast == "flair")
    levels[M.SEPTUM] = 1 + (lesion - 1) * rng.uniform(0, 1.1 if contrast == "flair" else 0.5)
    if gadolinium:
        levels[[M.VEIN, M.MUCOSA]] = rng.uniform(1.1, 2.8, 2)
        levels[[M.ARTERY, M.PLEXUS]] = rng.uniform(0.7, 2.2, 2)
        levels[M.MEMBRANE] = np.exp(rng.uniform(-0.3, 0.8))
    return levels


def draw_lookup_table(levels: Array, youth: float, rng: np.random.Generator) -> Array:
    """Return per material its brightness, then its share of each part.

    The maps are of old heads. With `youth` near 1, rims turn to tissue and linings
    to bone, which closes the sulci, narrows the ventricles and tightens the skull.
    """
    table = np.zeros((len(M), 1 + len(Part)), np.float32)
    table[:, 0], table[:, 1 + Part.OUTSIDE] = levels, 1
    for part, materials in _PARTS.items():
        table[list(materials), 1:] = np.eye(len(Part))[part]

    def share(start: float, end: float) -> float:
        return float(np.clip((youth - start) / (end - start) + rng.normal(0, 0.12), 0, 1))

    def mix(first: Array, second: Array, amount: float) -> Array:
        return (1 - amount) * first + amount * second

    bright_dura = levels[M.MEMBRANE] > max(levels[M.CORTEX], levels[M.CSF])
    csf, dura = table[M.CSF], table[M.MEMBRANE].copy()
    table[M.CORTEX_RIM] = mix(csf, table[M.CORTEX], 0.95 * share(0.1, 0.8))
    table[M.CORTEX_FAR_RIM] = mix(csf, table[M.CORTEX], 0.6 * share(0.65, 1.1))
    table[M.CEREBELLUM_RIM] = mix(csf, table[M.CEREBELLAR_GM], share(0.2, 1.0))
    table[M.VENTRICLE_RIM] = mix(table[M.VENTRICLE], table[M.WM], share(0.5, 0.7))
    table[M.LESION] = table[M.WM]  # Lesions are added later, so that they are known.
    table[M.WM_RIM] = mix(table[M.WM], table[M.CORTEX], rng.uniform(0, 0.45))
    table[M.THALAMUS_RIM] = mix(table[M.WM], table[M.THALAMUS], rng.uniform(0, 1))
    # How much of the linings is dura changes their brightness, but not where the CSF space ends.
    # Otherwise gadolinium, which shows the dura, would shrink the brain's mask.
    lining = mix(csf, table[M.BONE], 0.6)
    lining[0] = mix(csf, dura, rng.uniform(0.6 if bright_dura else 0.2, 1))[0]
    table[M.OUTER_LINING] = mix(lining, table[M.BONE], 0.7 * share(0.6, 1.1) * (not bright_dura))
    thick_dura = rng.uniform(0, 1) if bright_dura else rng.uniform(0, 0.8) * share(0.4, 1.0)
    table[M.INNER_LINING] = mix(csf, dura, thick_dura)
    table[M.TENTORIUM] = mix(csf, dura, rng.uniform(0.1, 1))
    table[M.OCCIPITAL_HORN] = mix(
        table[M.WM], table[M.VENTRICLE], np.clip(rng.uniform(-0.4, 1.2), 0, 1)
    )
    table[M.MEMBRANE] = mix(csf, table[M.MEMBRANE], rng.uniform(0, 0.9))
    return table


def draw_textures(levels: Array, rng: np.random.Generator) -> Array:
    """Return each material's weights for three texture fields: mottle, blotches and grain.

    The mottle is fat in the soft tissue, and in the deep white matter a haze that is no lesion.
    """
    textures = np.zeros((len(M), 3), np.float32)
    mottle, blotches, grain = textures.T
    mottle[M.MUSCLE] = levels[M.FAT] - levels[M.MUSCLE]
    mottle[M.FAT] = -0.5 * mottle[M.MUSCLE]
    mottle[M.BONE] = rng.uniform(0, 0.5) * levels[M.MARROW]
    mottle[M.DEEP_WM] = (levels[M.LESION] - levels[M.WM]) * max(0, rng.uniform(-0.3, 0.2))

    around = slice(M.MUSCLE, M.OUTER_LINING)
    blotches[around] = levels[around] * rng.uniform(0, 0.3, len(levels[around]))
    grain[around] = levels[around] * rng.uniform(0, 0.25, len(levels[around]))
    gap = levels[M.WM] - levels[M.CORTEX]
    blotches[M.CORTEX :] = gap * rng.uniform(0, 0.1)
    blotches[[M.CORTEX, M.WM_RIM]] = gap * rng.uniform(0.03, 0.2)
    uneven = [M.PUTAMEN, M.THALAMUS, M.THALAMUS_EDGE, M.BRAINSTEM, M.DIENCEPHALON]
    blotches[uneven] = gap * rng.uniform(0, 0.2)
    blotches[[M.CLAUSTRUM, M.BASAL_GREY]] = gap * rng.uniform(0.05, 0.25)
    grain[M.CORTEX :] = gap * rng.uniform(0, 0.07)
    grain[[M.HIPPOCAMPUS, M.ALVEUS]] = gap * rng.uniform(0.02, 0.15)
    grain[M.PLEXUS] = (levels[M.PLEXUS] - levels[M.VENTRICLE]) * rng.uniform(0, 0.5)
    grain[M.CEREBELLAR_GM] = gap * rng.uniform(0.03, 0.25)
    grain[M.MEMBRANE : M.VENTRICLE] = (levels[M.CORTEX] - levels[M.CSF]) * rng.uniform(0, 0.15)
    blotches[[M.OUTER_LINING, M.MEMBRANE]] = levels[M.MEMBRANE] * rng.uniform(0, 0.3)
    return textures
