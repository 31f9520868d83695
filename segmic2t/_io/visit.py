"""Several images of one person, as a user hands them in."""

from .._checks import ImageError
from .formats import MAX_IMAGES
from .read import Source


class Visit:
    """One person's images from one day, which go wherever an image goes.

    Parameters
    ----------
    *images : array, nibabel image or path
        One to six scans, usually of different contrasts. Results lie on the first one's grid,
        so put the sharpest first. `BrainExtractor` aligns them; without it they must share a grid.
    lesions : array, nibabel image or path, optional
        A mask of the lesions, on any of the images' grids. It replaces the one that is found.

    Examples
    --------
    >>> Visit("T1w.nii.gz", "FLAIR.nii.gz")
    Visit('T1w.nii.gz', 'FLAIR.nii.gz')
    """

    def __init__(self, *images: Source, lesions: Source | None = None) -> None:
        if not 1 <= len(images) <= MAX_IMAGES:
            raise ImageError(
                f"A Visit takes 1 to {MAX_IMAGES} images; got {len(images)}. Pass one scan of "
                "each contrast, and other days' scans to segment_visits."
            )
        if any(image is None or isinstance(image, Visit) for image in images):
            raise ImageError("A Visit takes images or paths, as in Visit(t1, flair).")
        self.images, self.lesions = images, lesions

    def __repr__(self) -> str:
        shown = [_short(image) for image in self.images]
        shown += [] if self.lesions is None else [f"lesions={_short(self.lesions)}"]
        return f"Visit({', '.join(shown)})"


def _short(source: object) -> str:
    shape = getattr(source, "shape", None)
    return repr(source) if shape is None else f"<{type(source).__name__} {shape}>"
