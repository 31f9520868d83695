"""`Segmentation`, the public result of `segment`."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from ._io.atlas import read_atlas
from ._io.read import Source, read_image
from ._measures import measure_named
from ._measures.atlas import atlas_labels
from ._measures.base import Row
from ._measures.change import log_jacobian
from ._measures.lesions import new_mask
from ._measures.parcels import parcel_labels
from ._measures.template import warp_of
from ._measures.thickness import thickness_map
from ._messages import emit_warnings
from ._numerics.arrays import Array
from ._numerics.bias.admm import History
from ._other_images import labels_on
from ._surfaces import Surfaces, surfaces_of
from ._types.grid import Image
from ._types.packed import Packed, PackedMap
from ._types.result import Further, Result
from ._types.sample import Sample
from ._types.scan import Scan
from ._warp import Warp


class OtherImage:
    """The results for one of a visit's further images.

    Attributes
    ----------
    contrast : str
        "t1", "t2", "pd" or "flair".
    alignment : ndarray of shape (4, 4)
        The rigid transform from its world coordinates to the first image's, in mm.
    corrected, bias_field : image of float32
        As for the first image, and on that one's grid. They are 0 outside this image.
    """

    def __init__(self, further: Further, first: Scan, packed: bool) -> None:
        self.contrast, self.alignment = further.contrast, further.alignment
        # Resampling takes a tenth of the time, so it is done on first use.
        both = Sample((first, further.scan)), further.scan.fit.field
        self._both = Packed(both) if packed else both

    def _on_first(self, field: bool) -> Image:
        sample, values = self._both.open() if isinstance(self._both, Packed) else self._both
        first, scan = sample.scans
        moved = sample.on_first(scan, values if field else scan.values)
        return first.restore(moved.astype(np.float32, copy=False))

    @cached_property
    def corrected(self) -> Image:
        return self._on_first(field=False)

    @cached_property
    def bias_field(self) -> Image:
        return self._on_first(field=True)

    def __repr__(self) -> str:
        return f"OtherImage(contrast={self.contrast!r})"


@dataclass(frozen=True, eq=False)
class StoredOtherImage:
    """An `OtherImage` of a loaded result. Before release 0.5.0, `corrected` was not stored."""

    contrast: str
    alignment: Array = field(repr=False)
    _path: Path | None = field(repr=False)
    bias_field = None

    @cached_property
    def corrected(self) -> Image | None:
        if self._path is None:
            return None
        raw = read_image(self._path, "the further image")
        return raw.grid.wrap(raw.values)


class _Later(partial[Image]):
    """An image that is made when it is first read. Making all takes a tenth of `segment`'s time."""


@dataclass(frozen=True, eq=False)
class Segmentation:
    """The results of `segment`. Images are arrays for an array, else nibabel images.

    Attributes
    ----------
    labels : image of uint8
        0 background, 1 CSF, 2 GM, 3 WM.
    fractions : image of float32, shape (*spatial, 3)
        The partial volumes of CSF, GM and WM in each voxel.
    corrected : image of float32
        The denoised, bias-corrected image, in the input's units.
    bias_field : image of float32
        The field, with mean 1 in the brain and 0 around it.
    volumes_ml : dict
        The volumes of "CSF", "GM" and "WM" in mL, from the fractions.
    noise : float
        The estimated standard deviation of the input's noise, in its units.
    history : History
        The solver's `objective`, `lagrangian`, `residual` and `change`, per iteration.
    preset, contrast : str
        What was used; never "auto".
    mask : image of uint8
        1 in the brain, which includes the CSF around it.
    regions : image of uint8, or None without anatomy
        1 sulcal CSF, 2 ventricles, 3 cerebral cortex, 4 deep nuclei, 5 cerebral WM,
        6 cerebellum, 7 brainstem. Only the preset "anatomical" gives anatomy.
    regions_ml : dict, or None without anatomy
        The regions' volumes in mL, by those names. They sum to the tissues'.
    structures : image of uint8, or None without anatomy
        32 structures that divide the regions, with FreeSurfer's numbers.
    structures_ml : dict, or None without anatomy
        Their volumes in mL, by FreeSurfer's names, such as "Left-Hippocampus".
    intracranial_ml : float, or None without anatomy or without a skull
        The volume within the skull's inner table.
    lesions : image of uint8, or None without anatomy or a given mask
        1 in abnormal tissue. The tissue labels there come from the anatomical prior.
    lesions_ml : float, or None likewise
        Its volume.
    others : tuple
        For each of a visit's further images, its `contrast`, `corrected`, `bias_field` and
        `alignment`, the 4 x 4 matrix from its world to the first image's.
    warnings : tuple of str
        The warnings from its segmentation.
    edited : tuple of str
        For a result of `load`, the images that were corrected by hand, such as "mask".

    Examples
    --------
    >>> from nilearn.datasets import load_mni152_template
    >>> from segmic2t import segment
    >>> result = segment(load_mni152_template(resolution=2))
    >>> row = result.measure("structures")
    >>> row["Left-Hippocampus"] > 3, row["intracranial_ml"], row.reasons["intracranial_ml"]
    (True, None, 'the scan shows no skull')
    """

    labels: Image
    fractions: Image
    corrected: Image
    bias_field: Image
    volumes_ml: dict[str, float]
    noise: float
    history: History
    preset: str = "adaptive"
    contrast: str = "t1"
    mask: Image | None = None
    regions: Image | None = None
    regions_ml: dict[str, float] | None = None
    structures: Image | None = None
    structures_ml: dict[str, float] | None = None
    intracranial_ml: float | None = None
    lesions: Image | None = None
    lesions_ml: float | None = None
    others: tuple[OtherImage | StoredOtherImage, ...] = ()
    warnings: tuple[str, ...] = ()
    edited: tuple[str, ...] = ()
    _source: "_Source | None" = field(default=None, repr=False, kw_only=True)

    def __getattribute__(self, name: str) -> Any:
        if isinstance(found := super().__getattribute__(name), _Later):
            found = vars(self)[name] = found()
        return found

    def _open(self) -> Result:
        if self._source is None:
            raise ValueError(
                "This result was stored by an earlier release, or built by hand, and lacks what "
                "the measures read. Segment the scan again."
            )
        return self._source.open()

    def _derive(self, work: Callable[[Result], Any], image: bool = False) -> Any:
        if self.structures is None:
            return None
        found = work(result := self._open())
        return result.scan.restore(found) if image and found is not None else found

    @cached_property
    def parcels(self) -> Image | None:
        """Image of int16: the structures, with the cortex in DKT parcels from 1002 to 2035."""
        return self._derive(parcel_labels, image=True)

    @cached_property
    def thickness(self) -> Image | None:
        """Image of float32: cortical thickness in mm. It needs a T1 of 1.5 mm or finer."""
        return self._derive(thickness_map, image=True)

    @cached_property
    def warp(self) -> Warp | None:
        """The map to the template and back. If None, ``measure("template").reasons`` says why."""
        if warp := self._derive(warp_of):
            self.measure("template")  # It warns of a poor fit.
        return warp

    @cached_property
    def surfaces(self) -> Surfaces | None:
        """The white and pial surfaces. If None, ``measure("surfaces").reasons`` says why.

        They are fitted when first asked for, in several seconds, and need nilearn.
        """
        if surfaces := self._derive(surfaces_of):
            self.measure("surfaces")  # It warns of a poor fit.
        return surfaces

    @cached_property
    def lesion_table(self) -> list[dict[str, Any]] | None:
        """A dict for each lesion, the largest first.

        It has "volume_ml", the centre as "x_mm", "y_mm" and "z_mm", "side", "structure" and
        "place", and with visits "change", "previous_volume_ml" and "lesion", its number at
        all visits.
        """
        return None if self.structures is None else self.measure("lesions").entries

    @cached_property
    def new_lesions(self) -> Image | None:
        """Image of uint8: what has become a lesion since the visit before. None for the first."""
        return self._derive(new_mask, image=True)

    def atlas_labels(self, atlas: Source) -> Image:
        """Warp an MNI atlas to the scan's grid, and fill the cortex with its cortical regions.

        Labels spread along the white surface, so they cross neither a sulcus nor the midline.
        Cortical regions are confined to the cortex, and the others are warped as they are.

        Parameters
        ----------
        atlas : nibabel image or path
            A 3D label image on any grid, whose header places it in MNI152NLin2009cAsym.

        Returns
        -------
        nibabel image
            The atlas's own labels, with 0 as background.
        """
        regions = read_atlas(atlas)
        if self.warp is None:
            raise ValueError(
                "This scan was segmented without anatomy, so it has no warp to the template. "
                'Segment a whole human brain with the preset "anatomical".'
            )
        result = self._open()
        return result.scan.restore(atlas_labels(result, regions))

    def labels_on(self, image: Source, labels: Source | None = None) -> Image:
        """Align another image of this person rigidly, and return labels on that image's grid.

        It warns if the alignment is poor. Distortion, and motion within a series, are not
        corrected.

        Parameters
        ----------
        image : nibabel image or path
            A PET, ASL, diffusion, functional or structural image. A 4D one is aligned by its mean.
        labels : image or path, optional
            Labels on the scan's grid, such as those of `atlas_labels`. By default `parcels`.

        Returns
        -------
        nibabel image
            3D, with the affine of `image`. Each voxel has the label at its centre.
        """
        found, messages = labels_on(self._open(), image, labels)
        emit_warnings(messages, stacklevel=2)
        return found

    @cached_property
    def log_jacobian(self) -> Image | None:
        """Image of float32: the log of the local volume over that at the first visit.

        It is negative where the brain has shrunk. It is None for a single scan, for the first
        visit, and for a visit whose protocol differs too much.
        """
        return self._derive(log_jacobian, image=True)

    def _repr_html_(self) -> str | None:
        """Show slices and the main volumes in a notebook."""
        if self._source is None:
            return None
        from ._pictures.notebook import summary_html

        return summary_html(self._open(), self.measure("volumes"))

    def measure(self, name: str) -> Row:
        """Return this scan's row of a measure's table. It is computed when first asked for.

        Parameters
        ----------
        name : {"volumes", "structures", "parcels", "thickness", "lesions", "template", "surfaces"}
            The measure.

        Returns
        -------
        dict
            The numbers by column, with None for what is not measured. Its attribute `reasons`
            says why for each of those, and `doubts` names the numbers that should be checked.
        """
        row = measure_named(name).row(self._open())
        emit_warnings(row.warnings, stacklevel=2)
        return row


class _Source:
    """The result that the measures read, possibly compressed, and their cache."""

    def __init__(self, result: Result, packed: bool) -> None:
        self._derived: dict[str, Any] = dict(result.derived)
        self._visit = result.visit
        self._result: Packed[Any] | Result = result
        if result.visit:
            self._result = result.visit.own
        elif packed:
            self._result = Packed(result)

    def open(self) -> Result:
        result = self._result.open() if isinstance(self._result, Packed) else self._result
        return replace(result, visit=self._visit, derived=self._derived)


def _packed_image(scan: Scan, cropped: Array) -> Image:
    return scan.wrap(PackedMap(cropped, scan))  # type: ignore[arg-type]


def as_segmentation(result: Result, packed: bool = False, **overrides: Any) -> Segmentation:
    """Put the results on the input's grid. If `packed`, nibabel images unpack on demand."""
    scan, tissues, named = result.scan, result.tissues, result.tissues.structures
    restore: Callable[[Array], Any] = partial(_Later, scan.restore)
    if packed and scan.grid.header is not None:
        restore = partial(_packed_image, scan)
    attributes: dict[str, Any] = dict(
        labels=restore(tissues.labels),
        fractions=restore(tissues.fractions),
        corrected=restore(scan.values.astype(np.float32, copy=False)),
        bias_field=restore(result.fit.field),
        volumes_ml=result.volumes_ml,
        noise=scan.noise or 0.0,
        history=result.fit.history,
        preset=result.preset,
        contrast=result.contrast,
        mask=restore(np.minimum(tissues.labels, 1)),
        regions=None if named is None else restore(named.regions),
        regions_ml=result.regions_ml,
        structures=None if named is None else restore(named.labels),
        structures_ml=result.structures_ml,
        intracranial_ml=result.intracranial_ml,
        lesions=None if tissues.lesions is None else restore(tissues.lesions.view(np.uint8)),
        lesions_ml=result.lesions_ml,
        others=tuple(OtherImage(further, scan, packed) for further in result.others),
        warnings=tuple(map(str, result.warnings)),
        _source=_Source(result, packed),
    )
    return Segmentation(**attributes | overrides)
