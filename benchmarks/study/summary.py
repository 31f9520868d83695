"""How the group level's time grows with a study: copies of one participant's results."""

import shutil
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common.real_scans import real_scans
from benchmarks.common.tables import make_parser, markdown, save_text
from benchmarks.steps.speed import median_seconds
from segmic2t._cli.main import main as segmic2t

_SIZES = (200, 2000)


def make_study(raw: Path, out: Path, size: int) -> None:
    scan = raw / "sub-0" / "anat" / "sub-0_T1w.nii.gz"
    scan.parent.mkdir(parents=True)
    shutil.copy(real_scans("ixi")[0].path, scan)
    segmic2t(["bids", str(raw), str(out), "participant", "--quiet"])
    for person in (f"sub-{number}" for number in range(1, size)):
        link = Path(str(scan).replace("sub-0", person))
        link.parent.mkdir(parents=True)
        link.symlink_to(scan)
        (out / person / "qc").mkdir(parents=True)
        for path in (out / "sub-0" / "qc").iterdir():
            copy = Path(str(path).replace("sub-0", person))
            if path.suffix == ".json":
                copy.write_text(path.read_text().replace("sub-0", person))
            else:
                shutil.copy(path, copy)


def main() -> None:
    output = make_parser(__doc__).parse_args().output
    with TemporaryDirectory() as scratch:
        outs, groups = [Path(scratch, str(size)) for size in _SIZES], []
        for out, size in zip(outs, _SIZES, strict=True):
            make_study(raw := out.with_suffix(".raw"), out, size)
            groups.append(partial(segmic2t, ["bids", str(raw), str(out), "group", "--quiet"]))
        seconds = median_seconds(*groups, rounds=3)
        rows = [
            [
                (out / "volumes.tsv").read_text().count("\n") - 1,
                f"{time:.2f} s",
                f"{(out / 'report.html').stat().st_size / 1e6:.0f} MB",
            ]
            for time, out in zip(seconds, outs, strict=True)
        ]
    save_text(output / "study.md", markdown(["rows", "group level", "page"], rows))


if __name__ == "__main__":
    main()
