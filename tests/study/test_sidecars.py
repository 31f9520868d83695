"""BIDS's rule of inheritance: at most one sidecar of each folder applies to an image."""

import json
from dataclasses import replace

import pytest

from segmic2t._measures import all_maps
from segmic2t._study.bids.dataset import linked_root
from segmic2t._study.bids.plan import plan_bids_jobs
from segmic2t._study.bids.sidecars import write_sidecars
from segmic2t._study.folder import OutputFolder


def metadata(image, out):
    parts, merged = set(image.name.partition(".")[0].split("_")), {}
    for folder in (one for one in reversed(image.parents) if one.is_relative_to(out)):
        applying = [path for path in folder.glob("*.json") if set(path.stem.split("_")) <= parts]
        assert len(applying) <= 1, applying
        merged |= json.loads(applying[0].read_text()) if applying else {}
    return merged


@pytest.mark.parametrize("session", ["", "ses-1"])
@pytest.mark.parametrize(
    "further", ["", "acq-fast_T1w", "FLAIR", "acq-a_T1w acq-a_run-1_T1w run-1_T1w"]
)
def test_no_image_has_two_sidecars_in_a_folder(further, session, scan, cli, tmp_path, out):
    raw, prefix = tmp_path / "raw", "_".join(filter(None, ("sub-01", session)))
    for number, name in enumerate(["T1w", *further.split()]):  # They arrive one by one.
        scan(f"raw/sub-01/{session}/anat/{prefix}_{name}.nii", number + 1)
        assert cli("bids", raw, out, "participant", "--suffix", name.split("_")[-1]).status == 0
    jobs = plan_bids_jobs(raw, out, [], ["T1w", "FLAIR"])[0]
    records = OutputFolder(out, bids=True).finished()
    for job in jobs if len(jobs) < 3 else ():
        for kind in ("labels", "GM"):
            (source,) = metadata(job.path(kind), out)["Sources"]
            assert raw / source.removeprefix("bids:raw:") == job.source
    write_sidecars(jobs, {name: replace(one, files=all_maps()) for name, one in records.items()})
    for job in jobs:
        for kind, one in all_maps().items():
            found = metadata(job.path(kind), out)
            assert one.metadata.items() <= found.items()
            assert found["Sources"] in ([], [f"bids:raw:{job.source.relative_to(raw)}"])
            assert found["Description"] == one.description or (
                further and "several" in found["Description"]
            )


def test_a_link_to_a_network_share_keeps_its_server(tmp_path, monkeypatch):
    links = {"DatasetLinks": {"raw": "file://server/share/raw"}}
    (tmp_path / "dataset_description.json").write_text(json.dumps(links))
    monkeypatch.setattr(type(tmp_path), "glob", lambda *_: ["sub-01"])
    assert linked_root(tmp_path).as_posix() == "//server/share/raw"
