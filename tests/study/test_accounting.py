"""Whatever happens to a study, each scan has one current row, or is named as having none."""

import io
import shutil
from contextlib import redirect_stderr, redirect_stdout, suppress
from functools import cache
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
from segmic2t._study import staging
from segmic2t.datasets import add_noise_and_bias, make_phantom
from tests.helpers import save_nifti, table

PLACES = st.integers(0, 99)


@cache
def image(number):
    """A slice whose total volume is its own."""
    values = np.ceil(add_noise_and_bias(make_phantom((40, 48)).image, noise=3, random_state=number))
    values.flat[np.flatnonzero(values)[: 3 * number]] = 0
    return values, sum(segment(values).volumes_ml.values())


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

    def command(self, *arguments):
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as errors:
            return main([str(argument) for argument in arguments]), errors.getvalue()

    def segment(self, *flags):
        where = (
            ("bids", self.raw, self.out, "participant")
            if self.bids
            else ("segment", self.raw, "-o", self.out)
        )
        return self.command(*where, *flags)

    def check(self, ran=None):
        """A plain folder has no group level: each run sums it up."""
        if self.bids:
            status, errors = self.command("bids", self.raw, self.out, "group")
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
        left, publish = iter(range(renames)), staging.publish

        def dying(*paths):
            if next(left, None) is None:
                raise Killed
            publish(*paths)

        with patch.object(staging, "publish", dying), suppress(Killed):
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


def test_another_persons_visits_of_the_same_names_replace_nothing(cli, slices, save, out):
    paths = [save(f"{'ab'[n // 2]}/{2024 + n % 2}.nii", image) for n, image in enumerate(slices[0])]
    assert cli("segment", *paths[:2], "--longitudinal", "-o", out).status == 0
    before = {path: path.read_bytes() for path in out.glob("202?[._]*")}
    cli("segment", *paths[2:], "--longitudinal", "-o", out)
    assert before == {path: path.read_bytes() for path in before} != {}
