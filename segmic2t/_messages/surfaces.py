"""Why a scan has no cortical surfaces, and warnings about those that it has."""

from ._message import Sentence

SENTENCES: dict[str, Sentence] = {
    "surfaces_need_whole_cerebrum": "it cuts the cerebrum, and a group's maps must be complete",
    "surfaces_need_white_matter": "the {side} hemisphere has too little white matter for a surface",
    "surfaces_cut": (
        "{scan} does not show the whole cerebrum, so its surfaces are closed along the cut. The "
        "parcels that reach the cut have no area, and are NaN in the vertex-wise maps."
    ),
    "poor_surface_fit": (
        "The {side} white surface of {scan} misses {missed:.0%} of the white matter's border by "
        "over 2 mm. Check its outline before you use the areas or the vertex-wise maps."
    ),
    "surfaces_cross": (
        "{count} faces of the {side} white and pial surfaces of {scan} cross other faces. This "
        "matters to programs that need an intersection-free mesh, and not to the volumes."
    ),
    "surfaces_in_abnormal_tissue": (
        "About {volume_ml:.0f} mL of abnormal tissue or cavity lie in or beside the cortex of "
        "{scan}, and the surfaces may be wrong there. Check their outlines before you use the "
        "areas or the vertex-wise maps."
    ),
    "image_misses_cortex": (
        "{image} does not cover {share:.0%} of the cortex, or is NaN there, so those samples are "
        "NaN. If it should cover it, check that its header places it on the scan."
    ),
}
