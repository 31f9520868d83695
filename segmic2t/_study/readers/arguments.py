"""Read the scans that a command names as files and folders, with --mask, --with and --lesions."""

import glob
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..._io.dicom.series import Series
from ..._io.formats import MAX_IMAGES, partner_file
from ..._messages import Message
from ..identity import identity_of
from ..job import Image, ScanEntry, Timing, source_of
from .dicom import combine_series, patients_of, with_dicom_tags
from .folders import Found, absolute, list_scans, without_masks
from .names import distinct_names, own_name


@dataclass(frozen=True)
class Options:
    """The flags that say which files go together. The first three hold paths or patterns."""

    masks: Sequence[str] = ()
    others: Sequence[str] = ()
    lesions: Sequence[str] = ()
    combine_series: bool = False
    longitudinal: bool = False


def expand_wildcards(arguments: Iterable[str | Path]) -> list[str]:
    """Do what a Unix shell has done already, and Windows' shells leave to the program."""
    words = list(map(str, arguments))
    found = ([] if os.path.lexists(word) else sorted(glob.glob(word)) for word in words)  # noqa: PTH207
    return [path for word, paths in zip(words, found, strict=True) for path in paths or [word]]


def _fill(pattern: str, image: Image) -> Path:
    name, folder = own_name(image), source_of(image)[0].parent
    for field, value in {"{name}": name, "{base}": name.rsplit("_", 1)[0], "{dir}": folder}.items():
        pattern = pattern.replace(field, str(value))
    return absolute(Path(pattern))


def _images(named: Sequence[Path], options: Options, notes: list[str]) -> dict[Image, Found]:
    """Return the scans, without the masks and further images that lie among them."""
    found, real = list_scans(named, notes), os.path.realpath
    given = [*options.masks, *options.others, *options.lesions]
    taken = {real(path) for path in given if "{" not in path}
    for pattern in (pattern for pattern in given if "{" in pattern):
        pairs = [(real(source_of(image)[0]), real(_fill(pattern, image))) for image in found]
        taken |= {filled for own, filled in pairs if filled != own}
    images = [image for image in found if real(source_of(image)[0]) not in taken] or list(found)
    kept: dict[Image, Found] = {}
    for image in without_masks(images, {image for image in found if found[image].listed}, notes):
        if isinstance(image, Series) or partner_file(image) not in kept:
            kept[image] = found[image]
    return kept


def _one_each(given: Sequence[str], images: Sequence[Image], what: str) -> list[Path | None]:
    if len(given) < 2:
        return [_fill(given[0], image) if given else None for image in images]
    if len(given) != len(images):
        raise ValueError(
            f"There are {len(images)} scans but {len(given)} {what}. Give one mask for all, one "
            "per scan, or a pattern such as 'masks/{name}_mask.nii.gz'."
        )
    return [absolute(Path(path)) for path in given]


def _further_images(
    options: Options, images: Mapping[Image, Found], notes: list[str]
) -> list[list[Path]]:
    """Fill the patterns of --with for each scan. Its plain files go to the scans in order."""
    files = [one for one in options.others if "{" not in one]
    if len(images) == 1 or not files or (len(files) == 1 and not options.longitudinal):
        return [[_fill(one, image) for one in options.others] for image in images]
    if not len(files) == len(images) == len({found.argument for found in images.values()}):
        raise ValueError(
            f"--with names {len(files)} file(s) for {len(images)} scans, so it is not known which "
            "go together. Name each scan and one file for each, in the same order, or give a "
            "pattern such as 'flair/{base}_FLAIR.nii.gz'."
        )
    pairs = list(zip(images, files, strict=True))
    if not options.longitudinal:
        notes.append("--with is paired in order: " + "; ".join(f"{a} with {b}" for a, b in pairs))
    patterns = [one for one in options.others if "{" in one]
    return [[_fill(one, image) for one in (file, *patterns)] for image, file in pairs]


def person_key(image: Image, name: str, one_person: bool) -> str:
    """Return whose an unlabelled scan is. `one_person` is the user's word, which DICOM may deny."""
    patient = image.study.person if isinstance(image, Series) else None
    return "" if one_person else patient or identity_of(name).participant


def read_arguments(named: Sequence[Path], options: Options) -> tuple[list[ScanEntry], list[str]]:
    """Return an entry for each scan, and warnings."""
    notes: list[str] = []
    found = _images(named, options, notes)
    visits = combine_series(found, notes) if options.combine_series else dict.fromkeys(found, ())
    images, scans = list(visits), []
    for pattern in (*options.others, *options.lesions):
        if not any(os.path.lexists(_fill(pattern, image)) for image in images):
            raise FileNotFoundError(
                f"{pattern} is there for no scan: {images[0]} has no {_fill(pattern, images[0])}. "
                "Check the path or the pattern."
            )
    further = _further_images(options, {image: found[image] for image in images}, notes)
    if max(map(len, further)) >= MAX_IMAGES:
        raise ValueError(
            f"--with takes at most {MAX_IMAGES - 1} images. Pass one of each contrast."
        )
    masks = _one_each(options.masks, images, "masks")
    lesion_masks = _one_each(options.lesions, images, "lesion masks")
    several_patients = len(patients_of(images)) > 1
    for image, name, mask, lesions, others in zip(
        images, distinct_names(images), masks, lesion_masks, further, strict=True
    ):
        absent = [path for path in others if not os.path.lexists(path)]
        warnings = [Message("further_image_missing", scan=str(image), path=path) for path in absent]
        if lesions and not os.path.lexists(lesions):
            warnings.append(Message("lesion_mask_missing", scan=str(image), path=lesions))
            lesions = None
        by_tags = several_patients and isinstance(image, Series)
        scan = ScanEntry(
            image=image,
            name=name,
            mask=mask,
            lesions=lesions,
            others=(*visits[image], *(path for path in others if path not in absent)),
            person=person_key(image, name, options.longitudinal and not by_tags),
            session=str(image) if options.longitudinal else identity_of(name).session or "",
            timing=Timing({"given": found[image].argument}, name),
            listed=found[image].listed,
            left_out=found[image].left_out,
            warnings=tuple(warnings),
        )
        scans.append(with_dicom_tags(scan))
    return scans, notes
