"""Measure the figures of the manual, and write them into its tables.

The rows of each finished part are saved in the output folder, and a later run skips that part.
After a change to the package, pass --again, or use a new folder.
"""

import json
import sys
import time
import traceback
import warnings
from collections.abc import Sequence
from pathlib import Path

from benchmarks.common.pages import PAGES, Part, find_sections, write_tables
from benchmarks.common.tables import collect, make_parser

#: These take about an hour, so they run only if --only names them.
_OPT_IN_SECTIONS = ("slow-ants-comparisons",)


def _file_of(part: Part, output: Path) -> Path:
    return output / "parts" / f"{part}.json"


def _measure(part: Part, output: Path) -> None:
    print(f"== {part}", file=sys.stderr)
    path, start = _file_of(part, output), time.perf_counter()
    path.parent.mkdir(parents=True, exist_ok=True)
    path.unlink(missing_ok=True)  # If this run fails, the next must not skip the part.
    with warnings.catch_warnings(action="ignore"):  # Many of the scans are faulty on purpose.
        rows = collect(part.function()())
    saved = {"seconds": round(time.perf_counter() - start), "rows": rows}
    path.with_suffix(".tmp").write_text(json.dumps(saved, indent=1), "utf-8")
    path.with_suffix(".tmp").replace(path)


def _saved(parts: Sequence[Part], output: Path) -> dict[Part, dict]:
    files = {part: _file_of(part, output) for part in parts}
    return {part: json.loads(path.read_bytes()) for part, path in files.items() if path.exists()}


def _print_state(sections: dict[str, list[Part]], output: Path) -> None:
    for section, parts in sections.items():
        saved = _saved(parts, output)
        print(section)
        for part in parts:
            state = f"measured in {saved[part]['seconds']} s" if part in saved else "not measured"
            print(f"    {part}: {state}")


def main(argv: Sequence[str] | None = None, pages: Sequence[Path] = PAGES) -> int:
    parser = make_parser(__doc__)
    parser.add_argument("--only", nargs="+", metavar="NAME", help="sections or parts; see --list")
    parser.add_argument("--again", action="store_true", help="measure finished parts again")
    parser.add_argument("--list", action="store_true", help="show the sections and their parts")
    arguments, sections = parser.parse_args(argv), find_sections(pages)
    if arguments.list:
        _print_state(sections, arguments.output)
        return 0

    every_part = [part for parts in sections.values() for part in parts]
    choices = sections | {str(part): [part] for part in every_part}
    names = arguments.only or [name for name in sections if name not in _OPT_IN_SECTIONS]
    if unknown := [name for name in names if name not in choices]:
        parser.error(f"no section or part is named {', '.join(unknown)}; --list shows the names")

    failed = []
    for part in dict.fromkeys(part for name in names for part in choices[name]):
        if arguments.again or not _file_of(part, arguments.output).exists():
            try:
                _measure(part, arguments.output)
            except Exception:  # A missing peer or data set must not end a long run.
                traceback.print_exc()
                failed.append(str(part))
        saved = _saved(every_part, arguments.output)
        for page in pages:
            write_tables(page, {part: saved[part]["rows"] for part in saved})
    if failed:
        print(f"These parts failed, so their tables are unchanged: {' '.join(failed)}")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
