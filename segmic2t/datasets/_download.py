"""Download BrainWeb's volumes, through pooch."""

from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import urlencode

from .._checks import ImageError
from .._io.write import publish
from ._brainweb import BrainWebFolder, Folder, Levels, level_pairs
from ._brainweb_files import TRUTH, find_volume, image_name, read_volume

_URL = "https://brainweb.bic.mni.mcgill.ca/cgi/brainweb1"
_NOISE_LEVELS, _BIAS_LEVELS = (0, 1, 3, 5, 7, 9), (0, 20, 40)


def _download(url: str, alias: str, destination: Path) -> None:
    try:
        import pooch
    except ImportError as error:
        raise ImportError("Downloads need pooch: pip install pooch") from error
    # MINC files store their scaling and axes, whereas the raw formats do not.
    form = {
        "do_download_alias": alias,
        "format_value": "minc",
        "zip_value": "gnuzip",
        "download_for_real": "[Start download!]",
    }
    with TemporaryDirectory(prefix=".download-", dir=destination.parent) as scratch:
        unchecked = Path(scratch) / destination.name
        try:
            pooch.HTTPDownloader(timeout=180)(f"{url}?{urlencode(form)}", str(unchecked), None)
            with unchecked.open("rb") as file:
                if file.read(100).lstrip().startswith(b"<"):
                    raise ImageError("the server sent a web page, not a volume")
            # The site publishes no checksums, so check the file by reading it.
            read_volume(unchecked)
        except (OSError, ImageError) as error:
            raise OSError(
                f"The download of {destination.name} from {url} failed, and nothing was kept. "
                f"Try again, or save the file in {destination.parent} by hand. Cause: {error}"
            ) from error
        publish(unchecked, destination)


def fetch_brainweb(
    folder: Folder | None = None, *, noise: Levels = 7, bias: Levels = 20, url: str = _URL
) -> Path:
    """Download what `load_brainweb` needs, and skip the files that are already present.

    That is the truth, the levels asked for, and the two noise-free volumes that
    other levels are rebuilt from.

    Parameters
    ----------
    folder : path, optional
        Where to save the files. The default is that of `load_brainweb`.
    noise : {0, 1, 3, 5, 7, 9} or a sequence of them, default=7
        The noise levels, in per cent.
    bias : {0, 20, 40} or a sequence of them, default=20
        The bias levels, in per cent.
    url : str, optional
        BrainWeb's download form, or a mirror of it.

    Returns
    -------
    pathlib.Path
        The folder, to pass to `load_brainweb`.

    Examples
    --------
    >>> folder = fetch_brainweb(noise=(5, 7), bias=20)  # doctest: +SKIP
    """
    aliases = {TRUTH: TRUTH}
    for pn, rf in [(0, 0), (0, 20), *level_pairs(noise, bias)]:
        if pn not in _NOISE_LEVELS or rf not in _BIAS_LEVELS:
            raise ValueError(
                f"BrainWeb has noise {_NOISE_LEVELS} and bias {_BIAS_LEVELS}; got {pn} and {rf}. "
                "load_brainweb rebuilds other levels."
            )
        aliases[image_name(pn, rf)] = f"T1 ICBM normal 1mm pn{pn:g} rf{rf:g}"
    path = BrainWebFolder(folder).path
    path.mkdir(parents=True, exist_ok=True)
    for name, alias in aliases.items():
        if find_volume(path, name) is None:
            _download(url, alias, path / f"{name}.mnc.gz")
    return path
