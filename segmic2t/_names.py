"""The names, numbers and colours of tissues, structures, parcels and contrasts."""

from enum import IntEnum
from typing import NamedTuple

#: In the order of their labels, from 1.
TISSUES = ("CSF", "GM", "WM")
CSF, GM, WM = 1, 2, 3
#: A structure or a parcel is flagged if lesions fill more than this fraction of it.
LESIONED_SHARE = 0.05


class Contrast(NamedTuple):
    """A kind of scan."""

    suffixes: tuple[str, ...]  # In BIDS.
    darkest_first: tuple[int, int, int]


CONTRASTS = {
    "t1": Contrast(("T1w", "UNIT1"), (CSF, GM, WM)),
    "t2": Contrast(("T2w",), (WM, GM, CSF)),
    "pd": Contrast(("PDw",), (WM, GM, CSF)),
    "flair": Contrast(("FLAIR",), (CSF, WM, GM)),
}
CONTRAST_CHOICES = ("auto", *CONTRASTS)
CONTRAST_OF_SUFFIX = {suffix: name for name, kind in CONTRASTS.items() for suffix in kind.suffixes}


class Part(IntEnum):
    """The coarse classes that the network predicts over the whole head. Structures divide them."""

    OUTSIDE = 0
    SULCAL_CSF = 1
    VENTRICLES = 2
    CORTEX = 3
    DEEP_NUCLEI = 4
    CEREBRAL_WM = 5
    CEREBELLAR_GM = 6
    CEREBELLAR_WM = 7
    BRAINSTEM = 8


#: Per part: its region, and the tissues that may lie in it, the usual one first.
PARTS = {
    Part.SULCAL_CSF: ("sulcal CSF", (CSF,)),
    Part.VENTRICLES: ("ventricles", (CSF,)),
    Part.CORTEX: ("cerebral cortex", (GM,)),
    Part.DEEP_NUCLEI: ("deep nuclei", (GM,)),
    Part.CEREBRAL_WM: ("cerebral WM", (WM,)),
    Part.CEREBELLAR_GM: ("cerebellum", (GM,)),
    Part.CEREBELLAR_WM: ("cerebellum", (WM,)),
    Part.BRAINSTEM: ("brainstem", (WM, GM)),
}
#: Per tissue: the parts that usually hold it.
PARTS_OF = {
    tissue: [part for part in PARTS if PARTS[part][1][0] == tissue] for tissue in (CSF, GM, WM)
}
#: In the order of their labels, from 1.
REGIONS = tuple(dict.fromkeys(region for region, _ in PARTS.values()))


class StructureKind(NamedTuple):
    """A structure without its side, as the network predicts it."""

    name: str
    numbers: tuple[int, ...]  # FreeSurfer's: left and right, or one if it is unpaired.
    part: Part
    colour: str


#: FreeSurfer's numbers, left and right.
CEREBRAL_WM, CEREBRAL_CORTEX = (2, 41), (3, 42)
#: The first of each part is its default, where the network predicts no other.
#: A new structure needs a row here, and the network trained again.
STRUCTURE_KINDS = (
    StructureKind("Cerebral-White-Matter", CEREBRAL_WM, Part.CEREBRAL_WM, "#f5f5f5"),
    StructureKind("Cerebral-Cortex", CEREBRAL_CORTEX, Part.CORTEX, "#cd3e4e"),
    StructureKind("Lateral-Ventricle", (4, 43), Part.VENTRICLES, "#781286"),
    StructureKind("Inf-Lat-Vent", (5, 44), Part.VENTRICLES, "#c43afa"),
    StructureKind("Cerebellum-White-Matter", (7, 46), Part.CEREBELLAR_WM, "#dcf8a4"),
    StructureKind("Cerebellum-Cortex", (8, 47), Part.CEREBELLAR_GM, "#e69422"),
    StructureKind("Thalamus", (10, 49), Part.DEEP_NUCLEI, "#00760e"),
    StructureKind("Caudate", (11, 50), Part.DEEP_NUCLEI, "#7abadc"),
    StructureKind("Putamen", (12, 51), Part.DEEP_NUCLEI, "#ec0db0"),
    StructureKind("Pallidum", (13, 52), Part.DEEP_NUCLEI, "#0c30ff"),
    StructureKind("3rd-Ventricle", (14,), Part.VENTRICLES, "#ccb68e"),
    StructureKind("4th-Ventricle", (15,), Part.VENTRICLES, "#2acca4"),
    StructureKind("Brain-Stem", (16,), Part.BRAINSTEM, "#779fb0"),
    StructureKind("Hippocampus", (17, 53), Part.CORTEX, "#dcd814"),
    StructureKind("Amygdala", (18, 54), Part.CORTEX, "#67ffff"),
    StructureKind("CSF", (24,), Part.SULCAL_CSF, "#3c3c3c"),
    StructureKind("Accumbens-area", (26, 58), Part.DEEP_NUCLEI, "#ffa500"),
    StructureKind("VentralDC", (28, 60), Part.BRAINSTEM, "#a52a2a"),
)


class Structure(NamedTuple):
    """A row of the table of structures."""

    number: int
    name: str
    side: str  # "Left", "Right", or empty.
    kind: StructureKind

    @property
    def region(self) -> str:
        return PARTS[self.kind.part][0]

    @property
    def tissues(self) -> tuple[int, ...]:
        return PARTS[self.kind.part][1]


#: In the order of their numbers.
STRUCTURES = tuple(
    sorted(
        Structure(number, f"{side}-{kind.name}".lstrip("-"), side, kind)
        for kind in STRUCTURE_KINDS
        for number, side in zip(
            kind.numbers, ("Left", "Right") if len(kind.numbers) == 2 else ("",), strict=True
        )
    )
)


class Parcel(NamedTuple):
    """A parcel of the Desikan-Killiany-Tourville atlas, without its side."""

    number: int  # FreeSurfer adds 1000 on the left and 2000 on the right.
    name: str
    lobe: str | None
    colour: str


PARCELS = (
    Parcel(2, "caudalanteriorcingulate", "cingulate", "#7d64a0"),
    Parcel(3, "caudalmiddlefrontal", "frontal", "#641900"),
    Parcel(5, "cuneus", "occipital", "#dc1464"),
    Parcel(6, "entorhinal", "temporal", "#dc140a"),
    Parcel(7, "fusiform", "temporal", "#b4dc8c"),
    Parcel(8, "inferiorparietal", "parietal", "#dc3cdc"),
    Parcel(9, "inferiortemporal", "temporal", "#b42878"),
    Parcel(10, "isthmuscingulate", "cingulate", "#8c148c"),
    Parcel(11, "lateraloccipital", "occipital", "#141e8c"),
    Parcel(12, "lateralorbitofrontal", "frontal", "#234b32"),
    Parcel(13, "lingual", "occipital", "#e18c8c"),
    Parcel(14, "medialorbitofrontal", "frontal", "#c8234b"),
    Parcel(15, "middletemporal", "temporal", "#a06432"),
    Parcel(16, "parahippocampal", "temporal", "#14dc3c"),
    Parcel(17, "paracentral", "frontal", "#3cdc3c"),
    Parcel(18, "parsopercularis", "frontal", "#dcb48c"),
    Parcel(19, "parsorbitalis", "frontal", "#146432"),
    Parcel(20, "parstriangularis", "frontal", "#dc3c14"),
    Parcel(21, "pericalcarine", "occipital", "#78643c"),
    Parcel(22, "postcentral", "parietal", "#dc1414"),
    Parcel(23, "posteriorcingulate", "cingulate", "#dcb4dc"),
    Parcel(24, "precentral", "frontal", "#3c14dc"),
    Parcel(25, "precuneus", "parietal", "#a08cb4"),
    Parcel(26, "rostralanteriorcingulate", "cingulate", "#50148c"),
    Parcel(27, "rostralmiddlefrontal", "frontal", "#4b327d"),
    Parcel(28, "superiorfrontal", "frontal", "#14dca0"),
    Parcel(29, "superiorparietal", "parietal", "#14b48c"),
    Parcel(30, "superiortemporal", "temporal", "#8cdcdc"),
    Parcel(31, "supramarginal", "parietal", "#50a014"),
    Parcel(34, "transversetemporal", "temporal", "#9696c8"),
    Parcel(35, "insula", None, "#ffc020"),
)
LOBES = ("frontal", "parietal", "temporal", "occipital", "cingulate")
HEMISPHERES = {"lh": "left", "rh": "right"}
#: FreeSurfer's numbers of the 62 parcels: the left ones, then the right ones.
PARCEL_NUMBERS = tuple(side + parcel.number for side in (1000, 2000) for parcel in PARCELS)
