"""Format and save the results of benchmarks."""

import argparse
import csv
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

#: A case, and either its one figure or its figures by column.
Row = tuple[str, str | dict[str, str]]
Rows = Iterator[Row]


def make_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("-o", "--output", type=Path, default=Path("results"), metavar="DIR")
    return parser


def triple(values: Iterable[float]) -> str:
    """Format scores, such as the Dice of three tissues, as ".901 / .950 / .962"."""
    return " / ".join(f"{value:.3f}".removeprefix("0") for value in values)


def per_cent(shares: Iterable[float], decimals: int = 1) -> str:
    return " / ".join(f"{100 * share:.{decimals}f}" for share in shares) + " %"


def span(values: Iterable[float], spec: str = ".2f") -> str:
    """Format a range as "0.82 to 1.04", or as one number if both ends round to it."""
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(format(ordered[end], spec) for end in (0, -1)))


def per_cent_span(shares: Iterable[float], spec: str = ".0f") -> str:
    return span((100 * share for share in shares), spec) + " %"


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    first, *rest = ("| " + " | ".join(map(str, line)) + " |\n" for line in (header, *rows))
    return first + "|---" * len(header) + "|\n" + "".join(rest)


def as_text(figures: str | dict[str, str]) -> str:
    if isinstance(figures, str):
        return figures
    return "; ".join(f"{column} {figure}" for column, figure in figures.items())


def log(case: str, figures: str | dict[str, str]) -> None:
    """Print a row at once, or a detail that a row summarises."""
    print(f"{case}: {as_text(figures)}", file=sys.stderr)


def collect(rows: Rows) -> list[Row]:
    """Run a part of a benchmark, and print its rows as they come."""
    collected = []
    for row in rows:
        log(*row)
        collected.append(row)
    return collected


def save_text(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    print(f"{text}\nWritten to {path}")


def save_csv(path: Path, rows: Sequence[dict[str, object]]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def run_parts(
    description: str | None,
    name: str,
    parts: Mapping[str, Callable[[], Rows]],
    default: Sequence[str] = (),
) -> None:
    """Run one benchmark from the command line, and save its rows in `name`.md."""
    parser = make_parser(description)
    parser.add_argument("--parts", nargs="+", choices=parts, default=default or list(parts))
    arguments = parser.parse_args()
    rows = [row for part in arguments.parts for row in collect(parts[part]())]
    lines = [(case, as_text(figures)) for case, figures in rows]
    save_text(arguments.output / f"{name}.md", markdown(["case", "measured"], lines))
