"""From heads to maps on fsaverage5."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from .._checks import ImageError, check_choice
from .._io.collection import Images, as_collection
from .._measures.surfaces import MEASURE, VERTEX_MAPS, is_cerebrum_cut, vertex_maps
from .._messages import Message
from .._numerics.arrays import Array
from .._steps.step import Steps
from .._surfaces import check_fwhm, smoothed_image
from .._types.result import Result
from .base import ImageEstimator
from .head_transformer import HeadTransformer, display_name


def _read_maps(result: Result) -> tuple[dict[str, dict[str, Array]] | str, list[str]]:
    """Return all three maps unsmoothed, so that the cache serves every `what` and `fwhm`.

    A scan without surfaces gives the reason.
    """
    if is_cerebrum_cut(result):  # nilearn's masker would silently turn its NaN into 0.
        return str(Message("surfaces_need_whole_cerebrum")), []
    row = MEASURE.row(result)
    return vertex_maps(result) or min(row.reasons.values()), row.warnings


class SurfaceMaps(HeadTransformer, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Turn each head into a map on fsaverage5, for nilearn's `SurfaceMasker` and group models.

    It needs nilearn: ``pip install "segmic2t[surfaces]"``. Scans that have no surfaces, such as
    a T2, or that cut the cerebrum give one error that names them all.

    Parameters
    ----------
    what : {"thickness", "area", "curvature"}, default="thickness"
        The measure at each vertex. It is 0 on the medial wall.
    fwhm : float, optional
        Smooth along the surface, with this full width at half maximum in mm.
    estimator : Pipeline, optional
        A pipeline of this package's steps; by default ``make_segmic2t("anatomical")``.
    memory : str, path or joblib.Memory, optional
        A folder that keeps each image's maps, by its content and the estimator's parameters.
        Another `what` or `fwhm` then fits no surface again.
    n_jobs : int, optional
        How many images are processed at once, through joblib.

    See Also
    --------
    Segmentation.surfaces : One scan's meshes, and any image sampled on them.

    Examples
    --------
    >>> from nilearn.maskers import SurfaceMasker
    >>> from sklearn.linear_model import Ridge
    >>> from sklearn.pipeline import make_pipeline
    >>> model = make_pipeline(SurfaceMaps("thickness", fwhm=10), SurfaceMasker(), Ridge())
    """

    _preset = "anatomical"
    set_output = ImageEstimator.set_output

    def __init__(
        self,
        what: str = "thickness",
        *,
        fwhm: float | None = None,
        estimator: Pipeline | None = None,
        memory: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.what = what
        self.fwhm = fwhm
        self.estimator = estimator
        self.memory = memory
        self.n_jobs = n_jobs

    def _presets(self) -> dict[str, Steps]:
        check_choice("what", self.what, VERTEX_MAPS)
        check_fwhm(self.fwhm)
        MEASURE.check_installed()
        return super()._presets()

    def transform(self, X: Images) -> list[Any]:
        """Segment each head, fit its surfaces, and carry the measure to fsaverage5.

        Parameters
        ----------
        X : list, Series or DataFrame of paths, nibabel images or visits
            The heads. A row of several paths is a visit.

        Returns
        -------
        list of nilearn.surface.SurfaceImage
            Each with 10,242 values for each hemisphere.
        """
        found, images = self._read_all(_read_maps, X), as_collection(X, "X").named()
        if unsuitable := [
            f"{display_name(*image)} has no surface map, because {reason}. "
            for image, reason in zip(images, found, strict=True)
            if isinstance(reason, str)
        ]:
            raise ImageError(
                f"{''.join(unsuitable)}Pass only T1 scans of whole human brains, and an estimator "
                "with an anatomical prior."
            )
        return [
            smoothed_image({side: maps[self.what] for side, maps in sides.items()}, self.fwhm)
            for sides in found
        ]

    def get_feature_names_out(self, input_features: Sequence[str] | None = None) -> Array:
        """Return the name of the one map that each head gives.

        Parameters
        ----------
        input_features : None
            Ignored.

        Returns
        -------
        ndarray of str
        """
        check_choice("what", self.what, VERTEX_MAPS)
        return np.array([self.what], object)
