"""Tables and files for the benchmarks' results."""

import argparse
import csv
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

Rows = Iterator[tuple[str, str]]


def make_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("-o", "--output", type=Path, default=Path("results"), metavar="DIR")
    return parser


def triple(values: Iterable[float]) -> str:
    return " / ".join(f"{value:.3f}".removeprefix("0") for value in values)


def per_cent(shares: Iterable[float], decimals: int = 1) -> str:
    return " / ".join(f"{100 * share:.{decimals}f}" for share in shares) + " %"


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines)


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
    """Be the command of a benchmark whose parts each yield cases with their figures."""
    parser = make_parser(description)
    parser.add_argument("--parts", nargs="+", choices=parts, default=default or list(parts))
    arguments = parser.parse_args()
    rows = []
    for row in (row for part in arguments.parts for row in parts[part]()):
        print(*row, sep=": ", file=sys.stderr)  # A run may take many minutes.
        rows.append(row)
    save_text(arguments.output / f"{name}.md", markdown(["case", "measured"], rows))
