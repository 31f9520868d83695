"""Whatever happens to a study, each finished scan has exactly one row, under the right person.

Every version of every scan has a value of its own, which the stand-in copies to the tables.
"""

import errno
import shutil
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from tempfile import mkdtemp
from unittest.mock import patch

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from segmic2t._io import staging
from segmic2t._study.folder import OutputFolder
from segmic2t._study.summary import write_summary
from tests.helpers import table
from tests.study.helpers import killed_after
from tests.study.stand_in import changes, command, rows, save_scan, standing_in, visible_files

# One label extends another, and in a table everyone's files have the same names.
PEOPLE = st.sampled_from(["sub-an", "sub-anna", "sub-bert"])
PICKS = st.integers(0, 11)


@dataclass
class Scan:
    person: str
    session: str
    value: int | None  # None while its file is corrupt.
    finished: bool = False  # It has had a row since it last changed, and so must keep one.


class Study(RuleBasedStateMachine):
    reader = "table"

    @initialize(longitudinal=st.booleans())
    def begin(self, longitudinal):
        self.stack, self.root = ExitStack(), Path(mkdtemp()).resolve()
        self.stack.callback(shutil.rmtree, self.root)
        self.stack.enter_context(standing_in())
        self.raw, self.out, self.fresh = self.root / "raw", self.root / "out", count(1)
        # A folder is one person's visits, so only the other readers can follow several people.
        self.flags = ["--longitudinal"] if longitudinal and self.reader != "folder" else []
        self.scans, self.owners = {}, {}  # By path; and by value, everyone who has had it.
        for person in ("sub-anna", "sub-anna", "sub-bert"):
            self.add(person)
        self.run(overwrite=False)

    def teardown(self):
        getattr(self, "stack", ExitStack()).close()

    def place(self, scan):
        name = f"{scan.person}_{scan.session}_T1w.nii"
        if self.reader == "table":
            return self.raw / f"{next(self.fresh)}/T1.nii"
        return self.raw / (f"{scan.person}/{scan.session}/anat/{name}" if self.is_bids else name)

    @property
    def is_bids(self):
        return self.reader == "bids"

    def pick(self, number):
        return list(self.scans.items())[number % len(self.scans)]

    def store(self, path, scan):
        scan.value, scan.finished = next(self.fresh), False
        self.scans[save_scan(path, scan.value)] = scan
        self.owners[scan.value] = {scan.person}

    def segment(self, *flags, paths=None):
        paths = paths or list(self.scans)
        if self.is_bids:
            labels = {self.scans[path].person for path in paths if path in self.scans}
            where = "bids", self.raw, self.out, "participant", "--participant-label", *labels
        elif self.reader == "folder":
            named = [self.raw] if paths == list(self.scans) else paths
            where = "segment", *named, "-o", self.out
        else:
            scans = {path: self.scans.get(path, Scan("sub-anna", "ses-0", 0)) for path in paths}
            lines = [f"{path},{one.person},{one.session}" for path, one in scans.items()]
            listing = self.root / "scans.csv"
            listing.write_text("\n".join(["path,participant_id,session_id", *lines]))
            where = "segment", "--scans", listing, "-o", self.out
        return command(*where, *self.flags, *flags)

    @invariant()
    def each_finished_scan_has_one_row_of_its_person(self):
        if self.is_bids:
            self.group = command("bids", self.raw, self.out, "group")
        else:
            with (folder := OutputFolder(self.out)).locked_statuses() as entries:
                write_summary(folder, entries)
        found, current = rows(self.out), {scan.value: scan for scan in self.scans.values()}
        assert len(set(found.values())) == len(found)
        for row in table(self.out / "volumes.tsv"):
            value = found[row["name"]]
            assert row.get("participant_id", row["name"].split("_")[0]) in self.owners[value]
            # A table may be one batch of many, so a scan keeps its row when it leaves the table.
            assert value in current or self.reader == "table"
            # The images are those that the row was measured from.
            (labels,) = self.out.rglob(row["name"].removesuffix("_T1w") + "*_dseg.nii.gz")
            assert labels.read_text().startswith(f"{value} ")
        assert {v for v, scan in current.items() if scan.finished} <= set(found.values())
        for (baseline, later), change in changes(self.out).items():
            assert change == found[later] - found[baseline]
            assert self.owners[found[later]] & self.owners[found[baseline]]

    @rule(person=PEOPLE)
    def add(self, person):
        scan = Scan(person, f"ses-{next(self.fresh)}", None)
        self.store(self.place(scan), scan)

    @rule(number=PICKS)
    def replace(self, number):
        path, scan = self.pick(number)
        self.owners.pop(scan.value, None)  # No row may show the old value any more.
        self.store(path, scan)

    @rule(number=PICKS)
    def corrupt(self, number):
        path, scan = self.pick(number)
        self.owners.pop(scan.value, None)
        path.write_bytes(path.read_bytes()[:360])
        scan.value, scan.finished = None, False

    @precondition(lambda self: len(self.scans) > 1 and self.reader != "table")
    @rule(number=PICKS)
    def remove(self, number):
        path, _ = self.pick(number)
        path.unlink()
        del self.scans[path]

    @rule(number=PICKS, person=PEOPLE)
    def rename(self, number, person):
        """Correct whose a scan is: in the table, or by its file's name."""
        path, scan = self.pick(number)
        scan.person, scan.session = person, f"ses-{next(self.fresh)}"
        self.owners.get(scan.value, set()).add(person)
        if self.reader != "table":
            (new := self.place(scan)).parent.mkdir(parents=True, exist_ok=True)
            self.scans[path.rename(new)], scan.finished = self.scans.pop(path), False

    @rule(overwrite=st.booleans())
    def run(self, overwrite):
        ran = self.segment(*["--overwrite"] * overwrite)
        self.each_finished_scan_has_one_row_of_its_person()
        names = {value: name for name, value in rows(self.out).items()}
        for path, scan in self.scans.items():
            right = names.get(scan.value, "").startswith(f"{scan.person}_{scan.session}")
            assert right or (ran.status == 1 and str(path) in ran.err)
            if right:
                scan.finished, self.owners[scan.value] = True, {scan.person}
        if overwrite and all(scan.value for scan in self.scans.values()):
            assert ran.status == 0, ran.err

    @rule(number=PICKS, overwrite=st.booleans())
    def run_one(self, number, overwrite):
        self.segment(*["--overwrite"] * overwrite, paths=[self.pick(number)[0]])

    @precondition(lambda self: not self.is_bids)
    @rule(overwrite=st.booleans())
    def mistype(self, overwrite):
        paths = [*list(self.scans)[:-1], self.raw / "mistyped.nii"]
        ran = self.segment(*["--overwrite"] * overwrite, paths=paths)
        assert (ran.status, "mistyped.nii does not exist" in ran.err) == (1, True)

    @rule()
    def fill_the_disk(self):
        before, full = visible_files(self.out), OSError(errno.ENOSPC, "No space left on device")
        with patch.object(staging, "flush", side_effect=full):
            assert self.segment("--overwrite", "--mu", 0.5).status == 1
        results = {path for path in before if path.parent != self.out or "sub-" in path.name}
        assert all(path.read_bytes() == before[path] for path in results if ".nii" in path.name)

    @rule(moves=st.integers(0, 25))
    def interrupt(self, moves):
        calls, move = count(), staging.move

        def interrupted(*paths, **named):
            if next(calls) == moves:
                raise KeyboardInterrupt
            move(*paths, **named)

        with patch.object(staging, "move", interrupted):
            self.segment("--overwrite")

    @rule(moves=st.integers(0, 25))
    def kill(self, moves):
        killed_after(moves, lambda: self.segment("--overwrite"))


@pytest.mark.parametrize("reader", ["table", "folder", "bids"])
def test_any_sequence_of_events(reader):
    machine = type("Study", (Study,), {"reader": reader})
    run_state_machine_as_test(machine, settings=settings(max_examples=8, stateful_step_count=12))
