"""What the steps say about a scan and its segmentation. No warning here is a diagnosis."""

from ._message import Sentence

SENTENCES: dict[str, Sentence] = {
    "not_converged": (
        "{scan}: the change was still {change:.2g} after {max_iter} iterations, above "
        "tol={tol:g}. Raise max_iter or tol."
    ),
}
