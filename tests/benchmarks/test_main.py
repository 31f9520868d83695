"""`python -m benchmarks`, on a page and parts that the tests make up."""

import sys
from types import SimpleNamespace

import pytest

from benchmarks.__main__ import main
from benchmarks.common.pages import PAGES, find_sections

PAGE = """# Figures

## One column

<!-- benchmarks.example first -->
<!-- benchmarks.example second -->

| case | result |
|---|---|
| old | 0 |

Text stays.

## Two columns

<!-- benchmarks.example wide -->

| method | old column |
|---|---|
| old | 0 |
"""
ROWS = {"first": ("a", "1"), "second": ("b", "2"), "wide": ("c", {"GM": "3", "WM": "4"})}


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run the command. Return its status, the parts that it called, and the page."""
    page = tmp_path / "page.md"
    page.write_text(PAGE)

    def run(*arguments, failing=()):
        called = []

        def part(name):
            called.append(name)
            if name in failing:
                raise ImportError("no peer")
            yield ROWS[name]

        module = SimpleNamespace(PARTS={name: lambda name=name: part(name) for name in ROWS})
        monkeypatch.setitem(sys.modules, "benchmarks.example", module)
        return main(["-o", str(tmp_path), *arguments], [page]), called, page.read_text()

    return run


def test_the_tables_are_rewritten_and_the_rest_stays(run):
    expected = PAGE.replace("| old | 0 |\n", "| a | 1 |\n| b | 2 |\n", 1).replace(
        "old column |\n|---|---|\n| old | 0 |", "GM | WM |\n|---|---|---|\n| c | 3 | 4 |"
    )
    assert run() == (0, list(ROWS), expected)


def test_a_failed_part_leaves_its_table_and_is_the_only_one_to_run_again(run):
    status, _, page = run(failing=["second"])
    assert status == 1 and "| a | 1 |" not in page and "| c | 3 | 4 |" in page
    status, called, page = run()
    assert (status, called) == (0, ["second"]) and "| a | 1 |" in page


def test_only_takes_sections_and_parts(run, capsys):
    assert run("--only", "two-columns", "example.first")[1] == ["wide", "first"]
    assert run("--only", "two-columns")[1] == []
    assert run("--only", "two-columns", "--again")[1] == ["wide"]
    with pytest.raises(SystemExit):
        run("--only", "three-columns")
    assert "no section or part is named three-columns" in capsys.readouterr().err


def test_every_part_that_the_manual_names_exists():
    parts = [part for section in find_sections(PAGES).values() for part in section]
    assert parts and all(callable(part.function()) for part in parts)
