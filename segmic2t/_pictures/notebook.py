"""A result's HTML summary, for notebooks."""

import io
from collections.abc import Mapping
from html import escape

import numpy as np
from PIL import Image

from .._types.result import Result
from .strips import boundary_strip
from .viewer import as_base64

_SHOWN = ("CSF_ml", "GM_ml", "WM_ml", "ventricles_ml", "intracranial_ml", "lesions_ml")


def summary_html(result: Result, volumes: Mapping[str, float | None]) -> str:
    """Return a row of slices under their boundaries, the main volumes and the warnings."""
    strip = boundary_strip(result.scan, result.scan, result.tissues.labels, result.tissues.lesions)
    Image.fromarray(np.hstack(strip.drawn)).save(stream := io.BytesIO(), "jpeg", quality=85)
    known = {name: ml for name in _SHOWN if (ml := volumes[name]) is not None}
    names = "".join(f"<th>{name}</th>" for name in known)
    numbers = "".join(f"<td>{ml:.1f}</td>" for ml in known.values())
    return (
        f'<img alt="Slices" src="data:image/jpeg;base64,{as_base64(stream.getvalue())}">'
        f"<table><tr>{names}</tr><tr>{numbers}</tr></table>"
        + "".join(f"<p>{escape(str(warning))}</p>" for warning in result.warnings)
        + f"<p><small>{result.contrast.upper()}, preset {result.preset}. No diagnosis.</small></p>"
    )
