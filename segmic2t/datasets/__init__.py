"""Generated phantoms, and the BrainWeb data set."""

from ._brainweb import BrainWeb, load_brainweb
from ._corrupt import add_noise_and_bias, make_bias_field
from ._download import fetch_brainweb
from ._phantom import Phantom, make_phantom

__all__ = [
    "BrainWeb",
    "Phantom",
    "add_noise_and_bias",
    "fetch_brainweb",
    "load_brainweb",
    "make_bias_field",
    "make_phantom",
]
