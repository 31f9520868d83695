"""Whatever happens to a study, each scan has one current row, or is named as having none."""

import io
import json
import shutil
from contextlib import redirect_stderr, redirect_stdout, suppress
from functools import cache
from hashlib import sha256
from itertools import count
from pathlib import Path
from tempfile import mkdtemp
from unittest.mock import patch

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from segmic2t import segment
from segmic2t._cli.main import main
from segmic2t._io import staging
from segmic2t.datasets import add_noise_and_bias, make_phantom
from tests.helpers import save_nifti, table

PLACES = st.integers(0, 99)


@cache
def image(number):
    """A slice whose total volume is its own."""
    values = np.ceil(add_noise_and_bias(make_phantom((40, 48)).image, noise=3, random_state=number))
    values.flat[np.flatnonzero(values)[: 3 * number]] = 0
    return values, sum(segment(values).volumes_ml.values())


def command(*arguments):
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as errors:
        return main([str(argument) for argument in arguments]), errors.getvalue()


class Killed(BaseException):
    pass


class Study(RuleBasedStateMachine):
    @initialize(bids=st.booleans())
    def begin(self, bids):
        self.root, self.bids, self.fresh, self.scans = Path(mkdtemp()), bids, count(), {}
        self.raw, self.out = self.root / "raw", self.root / "out"
        self.add()
        self.run()

    def teardown(self):
        with suppress(AttributeError):
            shutil.rmtree(self.root)

    def path(self, name):
        return self.raw / (f"{name[:-4]}/anat/{name}.nii" if self.bids else f"{name}.nii")

    def pick(self, place):
        return sorted(self.scans)[place % len(self.scans)]

    def store(self, name):
        values, self.scans[name] = image(next(self.fresh))
        save_nifti(self.path(name), values)

    def segment(self, *flags):
        where = (
            ("bids", self.raw, self.out, "participant")
            if self.bids
            else ("segment", self.raw, "-o", self.out)
        )
        return command(*where, *flags)

    def check(self, ran=None):
        """A plain folder has no group level: each run sums it up."""
        if self.bids:
            status, errors = command("bids", self.raw, self.out, "group")
        else:
            status, errors = ran or self.segment()
        found = table(self.out / "volumes.tsv")
        rows = {row["name"]: float(row["total_ml"]) for row in found}
        assert len(rows) == len(found)
        assert rows == {name: round(ml, 3) for name, ml in self.scans.items() if name in rows}
        page = (self.out / "report.html").read_text()
        for name in self.scans.keys() - rows:
            assert name in errors
            assert any(
                f'{name} <b class="{state}">' in page for state in ("stale", "missing", "failed")
            )
        assert status == (len(rows) < len(self.scans))
        return rows

    @rule()
    def add(self):
        self.store(f"sub-{next(self.fresh):03d}_T1w")
        if self.out.exists():
            self.check()

    @rule(place=PLACES)
    def replace(self, place):
        self.store(name := self.pick(place))
        assert name not in self.check() or not self.bids

    @rule(place=PLACES)
    def spoil(self, place):
        self.path(name := self.pick(place)).write_text("spoilt")
        self.scans[name] = np.nan
        assert name not in self.check()

    @precondition(lambda self: len(self.scans) > 1)
    @rule(place=PLACES)
    def remove(self, place):
        self.path(name := self.pick(place)).unlink()
        del self.scans[name]
        self.check()

    @rule(place=PLACES)
    def rename(self, place):
        old, new = self.pick(place), f"sub-{next(self.fresh):03d}_T1w"
        self.path(new).parent.mkdir(parents=True, exist_ok=True)
        self.path(old).rename(self.path(new))
        self.scans[new] = self.scans.pop(old)
        self.check()

    @rule(renames=st.integers(0, 30))
    def interrupt(self, renames):
        left, move = iter(range(renames)), staging.move

        def dying(*paths, **named):
            if next(left, None) is None:
                raise Killed
            move(*paths, **named)

        with patch.object(staging, "move", dying), suppress(Killed):
            self.segment("--overwrite")
        self.check()

    @rule()
    def run(self):
        self.check(self.segment())

    @rule()
    def redo(self):
        rows = self.check(self.segment("--overwrite"))
        assert rows.keys() == {name for name, ml in self.scans.items() if ml > 0}


TestStudy = Study.TestCase
TestStudy.settings = settings(max_examples=12, stateful_step_count=8)


VISITS = st.sampled_from([f"{person}/{year}" for person in "ab" for year in (2024, 2025, 2026)])


class TwoPeople(RuleBasedStateMachine):
    """Their files have the same names, and their results go into one folder."""

    @initialize()
    def begin(self):
        self.root, self.fresh = Path(mkdtemp()).resolve(), count()
        self.out = self.root / "out"
        for visit in ("a/2024", "a/2026", "b/2024", "b/2026"):
            self.store(visit)
        self.further("a/2024", there=True)
        self.run("a", whole=True, overwrite=False)

    def teardown(self):
        with suppress(AttributeError):
            shutil.rmtree(self.root)

    def scans(self, people):
        return sorted(self.root.glob(f"[{people}]/*.nii"))

    def partner(self, scan):
        return scan.parent / "t2" / scan.name

    def results(self):
        """By name, each result's record and the bytes of its files."""
        records = {path.stem: json.loads(path.read_bytes()) for path in self.out.glob("*20??.json")}
        return {
            name: (record, {path: path.read_bytes() for path in self.out.glob(f"{name}[._]*")})
            for name, record in records.items()
        }

    @rule(visit=VISITS)
    def store(self, visit):
        save_nifti(self.root / f"{visit}.nii", image(next(self.fresh))[0])

    @rule(visit=VISITS)
    def remove(self, visit):
        if len(self.scans(visit[0])) > 1:
            (self.root / f"{visit}.nii").unlink(missing_ok=True)

    @rule(visit=VISITS, there=st.booleans())
    def further(self, visit, there):
        path, values = self.partner(self.root / f"{visit}.nii"), image(0)[0]
        save_nifti(path, (300 + next(self.fresh) - values) * (values > 0))
        if not there:
            path.unlink()

    @rule(people=st.sampled_from(["a", "b", "ab"]), whole=st.booleans(), overwrite=st.booleans())
    def run(self, people, whole, overwrite):
        scans, before = self.scans(people), self.results()
        flags = ["--longitudinal"] * (len(people) == 1) + ["--overwrite"] * overwrite
        flags += ["--with", "{dir}/t2/{name}.nii"] * any(self.partner(s).exists() for s in scans)
        named = [self.root / person for person in people] if whole else scans
        status, errors = command("segment", *named, *flags, "-o", self.out)
        after = self.results()
        for name, (record, _) in before.items():
            assert overwrite or Path(record["input"]) in scans or after[name] == before[name]
        rowed = []
        for row in table(self.out / "volumes.tsv"):
            record = after[row["name"]][0]
            rowed.append(scan := Path(record["input"]))
            hashes = [record["input_sha256"], *(other["sha256"] for other in record["others"])]
            # A row is of the images that lie there now. One that was named may have moved.
            for path, then in zip((scan, self.partner(scan)), hashes, strict=False):
                assert not scan.exists() or sha256(path.read_bytes()).hexdigest() == then
            assert scan.exists() or not record["listed"]
        assert len(rowed) == len(set(rowed))
        for scan in set(scans) - set(rowed):
            assert (status, str(scan) in errors) == (1, True)


TestTwoPeople = TwoPeople.TestCase
TestTwoPeople.settings = settings(max_examples=12, stateful_step_count=10)


def test_another_persons_visits_of_the_same_names_replace_nothing(cli, slices, save, out):
    paths = [save(f"{'ab'[n // 2]}/{2024 + n % 2}.nii", image) for n, image in enumerate(slices[0])]
    assert cli("segment", *paths[:2], "--longitudinal", "-o", out).status == 0
    before = {path: path.read_bytes() for path in out.glob("202?[._]*")}
    cli("segment", *paths[2:], "--longitudinal", "-o", out)
    assert before == {path: path.read_bytes() for path in before} != {}


def test_a_namesake_that_is_not_there_takes_no_row_away(cli, scans, tmp_path, out):
    cli("segment", scans[0], "-o", out)
    assert cli("segment", tmp_path / scans[0].name, "-o", out).status == 1
    assert len(table(out / "volumes.tsv")) == 1


def test_a_deleted_further_image_makes_a_result_stale(cli, scans, out):
    cli("segment", scans[0], "--with", scans[1], "-o", out)
    scans[1].unlink()
    ran = cli("segment", scans[2], "-o", out)
    assert f"s0_T1w has no row (stale): {scans[1]} has been removed" in ran.err


def test_a_scan_of_an_early_release_that_left_its_folder_has_no_row(cli, scans, out):
    cli("segment", *scans, "-o", out)  # Named, as were all scans up to release 0.2.0.
    scans[0].unlink()
    ran = cli("segment", scans[0].parent, "-o", out)
    assert (ran.status, "s0_T1w has no row (removed)" in ran.err) == (0, True)
    assert "s0_T1w has no row (removed)" in cli("segment", scans[1], "-o", out).err
