"""How the group level's time grows with a study: copies of one participant's results."""

import shutil
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import nibabel as nib

from segmic2t._cli.main import main as segmic2t

from .real_scans import real_scans
from .report import make_parser, markdown, save_text
from .speed import median_seconds

_SIZES = (200, 2000)


def make_study(raw: Path, out: Path, size: int) -> None:
    scan = raw / "sub-0" / "anat" / "sub-0_T1w.nii.gz"
    scan.parent.mkdir(parents=True, exist_ok=True)
    nib.save(nib.load(real_scans("ixi")[0].path), scan)
    segmic2t(["bids", str(raw), str(out), "participant", "--quiet"])
    for number in range(1, size):
        folder = out / f"sub-{number}" / "qc"
        folder.mkdir(parents=True)
        for path in (out / "sub-0" / "qc").iterdir():
            shutil.copy(path, folder / path.name.replace("sub-0", f"sub-{number}"))


def main() -> None:
    output = make_parser(__doc__).parse_args().output
    with TemporaryDirectory() as scratch:
        raw, outs = Path(scratch, "raw"), [Path(scratch, str(size)) for size in _SIZES]
        for out, size in zip(outs, _SIZES, strict=True):
            make_study(raw, out, size)
        groups = (
            partial(segmic2t, ["bids", str(raw), str(out), "group", "--quiet"]) for out in outs
        )
        seconds = median_seconds(*groups, rounds=3)
        rows = [
            [size, f"{time:.2f} s", f"{(out / 'report.html').stat().st_size / 1e6:.0f} MB"]
            for size, time, out in zip(_SIZES, seconds, outs, strict=True)
        ]
    save_text(output / "study.md", markdown(["records", "group level", "page"], rows))


if __name__ == "__main__":
    main()
