"""A step gets nothing from an earlier one but its images."""

import nibabel as nib
import numpy as np
import pytest

from benchmarks.common.heads import averaged
from segmic2t import Visit, make_segmic2t, segment
from tests.helpers import assert_same_labels, voxels


def through_files(sample, folder):
    def stored(image, name):
        nib.save(image, folder / f"{name}.nii")
        return folder / f"{name}.nii"

    *steps, (_, last) = make_segmic2t("anatomical").steps
    for name, step in steps:
        (sample,) = step.transform([sample])
        images = getattr(sample, "images", [sample])
        assert not any(image.extra for image in images)
        sample = Visit(*(stored(image, f"{name}{n}") for n, image in enumerate(images)))
    return voxels(last.predict([sample])[0])


def test_a_healthy_head(head, result, tmp_path):
    np.testing.assert_array_equal(through_files(head, tmp_path), voxels(result.labels))


@pytest.mark.filterwarnings("ignore:In .* was found")
def test_a_tumour(data_folder, tmp_path):
    scan = averaged(nib.load(data_folder / "patients/tumour_a_flair.nii.gz"), 2)
    found = segment(scan)
    assert found.lesions_ml > 100
    np.testing.assert_array_equal(through_files(scan, tmp_path), voxels(found.labels))


def test_a_further_image_that_had_to_be_aligned(template, simulate_contrast, tmp_path):
    flair = averaged(simulate_contrast("flair"), (1, 1, 2))
    move = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.1), [5, -3, 2])
    visit = Visit(template, nib.Nifti1Image(voxels(flair), move @ flair.affine))
    assert_same_labels(through_files(visit, tmp_path), voxels(segment(visit).labels))
