"""Stored pictures in the forms in which the report's page holds them."""

import io
from contextlib import suppress
from pathlib import Path

from PIL import Image

from .._numerics.mni.model import VIEWS, model
from .sheet_layout import PANEL
from .viewer import CALL, Json, as_base64, deflated


def as_uri(jpeg: Path | bytes) -> str:
    """Return a JPEG as a data URI."""
    content = jpeg.read_bytes() if isinstance(jpeg, Path) else jpeg
    return f"data:image/jpeg;base64,{as_base64(content)}"


def first_row(path: Path) -> str | None:
    """Return a sheet's first row as a data URI, or None if the sheet cannot be read."""
    with suppress(OSError), Image.open(path) as sheet:
        sheet.crop((0, 0, sheet.width, PANEL)).save(stream := io.BytesIO(), "jpeg", quality=70)
        return as_uri(stream.getvalue())
    return None


def viewer(path: Path) -> str | None:
    """Return the JSON in a viewer's file, or None if the file cannot be read."""
    with suppress(OSError, ValueError):
        return path.read_text().removeprefix(f"{CALL}(").removesuffix(");\n")
    return None


def cortex() -> Json:
    """Return the template's views of the cortex: each pixel's parcel, and its shading."""
    height, width = model().views.shape
    pictures = {"parcels": deflated(model().views), "shade": deflated(model().shade)}
    return {"width": width, "height": height, "views": VIEWS, **pictures}
