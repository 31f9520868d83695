"""Read and check the columns of X, and the groups in y, that `Norms` is given."""

import re
import warnings
from numbers import Real
from typing import Any

import numpy as np

from .._messages import first_few
from .._numerics.arrays import Array
from .._numerics.norms.people import group_label

Column = str | int
_NUMBER = re.compile(r"[+-]?\d*[.,]?\d+([eE][+-]?\d+)?")


def as_numbers(column: Array) -> Array | None:
    """Return a column as floats, with NaN for what is missing, or None if it holds other things."""
    if column.dtype.kind == "O":
        cells = [cell if group_label(cell) else np.nan for cell in column]
        if all(isinstance(cell, Real) and not isinstance(cell, bool) for cell in cells):
            column = np.array(cells, float)
    if column.dtype.kind not in "iuf":
        return None
    return np.where(np.isfinite(column), column, np.nan).astype(float)


def any_column(table: dict[Column, Array], name: Column) -> Array:
    """Return a column, which must be there."""
    if name not in table:
        raise ValueError(
            f"X has no column {name!r}; it has {first_few([repr(one) for one in table], 8)}. In a "
            'pipeline, pass it through, and keep the names with set_output(transform="pandas").'
        )
    return table[name]


def numeric_column(table: dict[Column, Array], name: Column) -> Array:
    """Return a column as floats. It must hold numbers."""
    if (numbers := as_numbers(any_column(table, name))) is None:
        texts = [repr(str(cell)) for cell in table[name] if group_label(cell)]
        raise ValueError(
            f"The column {name!r} must hold numbers, not {first_few(texts, 3)}. Convert it, as "
            "with pandas.to_numeric."
        )
    return numbers


def text_warning(name: Column, column: Array) -> str | None:
    """Return a warning if a column that is ignored would be a measure, but for a few cells."""
    cells = [str(cell) for cell in column if group_label(cell)]
    texts = [repr(cell) for cell in cells if not _NUMBER.fullmatch(cell.strip())]
    if not 0 < len(texts) < len(cells) / 2:
        return None
    return (
        f"The column {name!r} is not a measure, as it holds text among its numbers: "
        f"{first_few(texts, 3)}. Convert it, as with pandas.to_numeric(errors='coerce')."
    )


def warn_if_renumbered(y: Any, control: Any) -> None:
    """Warn if `y` may be the output of a LabelEncoder, in which `control` means another group."""
    numbered = isinstance(control, Real) and not isinstance(control, bool) and control != 0
    looks_encoded = isinstance(y, np.ndarray) and y.dtype == np.intp
    if numbered and looks_encoded and control in y and y.min() == 0:
        warnings.warn(
            f"control={control!r}, and y is numbered from 0. If your own labels differ, a tool "
            "such as cross_val_predict has renumbered them, and the norms are fitted on the wrong "
            "group. To be safe, label the controls 0, or pass y as booleans.",
            stacklevel=4,
        )
