from itertools import permutations

import nibabel as nib
import numpy as np
import pytest

from segmic2t._numerics.anatomy.lesion_list import list_lesions, pieces_of

# Boxes of voxels, with the side, structure and place that they were put in.
PAINTED = [
    (np.s_[11:16, 20:26, 30:34], ("left", "Left-Cerebral-White-Matter", "periventricular")),
    (np.s_[50:56, 40:45, 30:33], ("right", "Right-Cerebral-White-Matter", "juxtacortical")),
    (np.s_[38:42, 42:46, 30:33], ("right", "Right-Cerebral-White-Matter", "deep")),
    (np.s_[26:29, 20:24, 4:7], ("left", "Brain-Stem", "infratentorial")),
    (np.s_[31:34, 27:30, 4:7], ("right", "Brain-Stem", "infratentorial")),
]


def simulate_contrast():
    structures, mask = np.zeros((2, 60, 60, 44), np.uint8)
    structures[:30, :, 12:], structures[30:, :, 12:] = 3, 42
    structures[4:30, 4:56, 16:40], structures[30:56, 4:56, 16:40] = 2, 41
    structures[16:24, 15:35, 25:35], structures[24:36, 18:32, :12] = 4, 16
    for box, _ in PAINTED:
        mask[box] = 1
    mask[40, 10, 20] = 1  # A speck.
    affine = nib.affines.from_matvec(np.diag([1, 1, 1.5]), [-30, -20, 5])
    return [nib.Nifti1Image(values, affine) for values in (mask, structures)]


@pytest.mark.parametrize("axes", list(permutations(range(3))))
def test_painted_lesions_are_listed_in_any_order_of_the_axes(axes):
    upright = simulate_contrast()
    mask, structures = (one.as_reoriented(np.c_[list(axes), [-1, 1, -1]]) for one in upright)
    rows = list_lesions(pieces_of(mask.dataobj)[0], np.asarray(structures.dataobj), mask.affine)
    for row, (box, where) in zip(rows, PAINTED, strict=True):
        middle = [(part.start + part.stop - 1) / 2 for part in box]
        assert (row.side, row.structure, row.place) == where
        assert row.centre == pytest.approx(nib.affines.apply_affine(upright[0].affine, middle))
        assert row.volume_ml == pytest.approx(upright[0].dataobj[box].size * 0.0015)
