"""The report's charts, as places from 0 to 1 for its templates to draw."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .._measures import MEASURES
from .outliers import WATCHED, both_sides, left_to_right
from .record import Record, row_of

Chart = dict[str, Any]

_PLOTTED = ("CSF", "GM", "WM", "total", "lesions")
_GOLDEN = 0.618034


@dataclass(frozen=True)
class Axis:
    """A range that ends on round ticks."""

    first: int
    last: int
    step: float

    @classmethod
    def over(cls, values: Sequence[float], margin: float) -> "Axis":
        """Cover the values, and this share of them more."""
        low, high = (1 - margin) * min(values), (1 + margin) * max(values)
        rough = max(high - low, 0.2) / 4
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
        first = math.floor(low / step)
        return cls(first, max(math.ceil(high / step), first + 1), step)

    def place(self, value: float) -> float:
        return (value / self.step - self.first) / (self.last - self.first)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        values = (count * self.step for count in range(self.first, self.last + 1))
        return [(self.place(value), f"{value:g}") for value in values]


def _spread(title: str, values: Sequence[float | None]) -> list[Chart]:
    """Place each scan by its value, and spread the scans across evenly."""
    known = {number: value for number, value in enumerate(values) if value is not None}
    if not known:
        return []
    axis = Axis.over(list(known.values()), 0.03)
    points = [
        (n, axis.place(value), (n * _GOLDEN + 0.5) % 1, value)
        for n, value in reversed(known.items())
    ]
    return [{"title": title, "points": points, "ticks": axis.ticks}]


def spread_charts(rows: Sequence[Mapping[str, Any]]) -> list[Chart]:
    """Return a chart for each tissue. A scan without a result has an empty row."""
    return [
        chart
        for name in _PLOTTED
        for chart in _spread(f"{name}, mL", [row.get(f"{name}_ml") for row in rows])
    ]


def structure_charts(rows: Sequence[Mapping[str, Any]]) -> list[Chart]:
    """Return charts of the size and the asymmetry of the paired structures."""
    return [
        chart
        for shape in WATCHED
        for unit, figure in (("mL", both_sides), ("left in % of right", left_to_right))
        for chart in _spread(
            f"{shape}, {unit}", [figure(row, shape) if row else None for row in rows]
        )
    ]


def _followed(record: Record) -> dict[str, float | None]:
    volumes = row_of(record, MEASURES["volumes"]) | row_of(record, MEASURES["structures"])
    return {
        "GM + WM": volumes["brain_ml"],
        "GM": volumes["GM_ml"],
        "Lateral ventricles": both_sides(volumes, "Lateral-Ventricle"),
        "Hippocampi": both_sides(volumes, "Hippocampus"),
        "Lesions": volumes["lesions_ml"],
    }


def course_charts(visits: Mapping[str, Record], years: Mapping[str, float]) -> list[Chart]:
    """Return charts of one person's volumes over time."""
    dated, start = years.keys() >= visits.keys(), next(iter(visits))
    times = {name: years[name] - years[start] if dated else n for n, name in enumerate(visits, 1)}
    across = Axis.over(list(times.values()), 0) if dated else Axis(1, len(visits), 1)
    followed, charts = {name: _followed(record) for name, record in visits.items()}, []
    for title in followed[start]:
        if known := {name: ml for name in visits if (ml := followed[name][title]) is not None}:
            # Wide enough that the noise between rescans looks as small as it is.
            axis = Axis.over(list(known.values()), 0.015)
            points = [
                (across.place(times[n]), axis.place(ml), f"{n}: {ml:.2f}")
                for n, ml in known.items()
            ]
            unit, marks = (
                "years" if dated else "visit",
                across.ticks[:: 1 + len(across.ticks) // 10],
            )
            charts.append(
                {
                    "title": f"{title}, mL",
                    "points": points,
                    "ticks": axis.ticks,
                    "times": marks,
                    "unit": unit,
                }
            )
    return charts
