"""The anatomy network: a trunk that finds the brain, a refiner for its parts, and a namer."""

from itertools import pairwise

from torch import Tensor, nn

from ..._numerics.anatomy.encoding import (
    COARSE_CHANNELS,
    CONTEXT_PARTS,
    CONTEXT_STRUCTURES,
    FINE_CHANNELS,
    IMAGE_KINDS,
    PART_OF_NAME,
    Mark,
    Tissue,
)
from .layers import Classifier, Convolution, InvariantHead, Residual, Upsampling

#: Channels at 4, 8, 16 and 32 mm.
WIDTHS = (32, 48, 80, 96)
_NAMER_WIDTH = 48


class Trunk(nn.Module):
    """A U-Net at 8 to 32 mm, which is cheap enough for a whole head."""

    outputs = ("detail", "context", "logits", "votes")

    def __init__(self) -> None:
        super().__init__()
        steps = list(pairwise(WIDTHS))
        self.stem = Convolution(2, WIDTHS[0], 4, stride=2, paired_input=False)
        self.down = nn.ModuleList(Convolution(a, b, 2, stride=2, gain=1.2) for a, b in steps)
        self.encode = nn.ModuleList(Residual(b) for _, b in steps)
        self.up = nn.ModuleList(Upsampling(b, a) for a, b in steps[:0:-1])
        self.decode = nn.ModuleList(Residual(a) for a, _ in steps[:0:-1])
        self.classifier = Classifier(WIDTHS[1], COARSE_CHANNELS, antisymmetric=[Mark.RIGHT])
        self.votes_head = InvariantHead(WIDTHS[1], len(IMAGE_KINDS) + 1)

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Return features at 4 and 8 mm, logits for 4 mm, and image-level logits at 8 mm."""
        x = detail = self.stem(x)
        skips = []
        for down, encode in zip(self.down, self.encode, strict=True):
            skips.append(x)
            x = encode(down(x.relu()))
        for up, decode in zip(self.up, self.decode, strict=True):
            x = decode(skips.pop() + up(x.relu()))
        context = x.relu()
        return detail, context, self.classifier(x), self.votes_head(context)


class Refiner(nn.Module):
    """The layers at 4 mm, which cost the most, and run only in the brain's bounding box."""

    outputs = ("features", "logits")

    def __init__(self) -> None:
        super().__init__()
        self.up = Upsampling(WIDTHS[1], WIDTHS[0])
        self.blocks = nn.Sequential(Residual(WIDTHS[0]), Residual(WIDTHS[0]))
        self.classifier = Classifier(WIDTHS[0], FINE_CHANNELS)

    def features(self, detail: Tensor, context: Tensor) -> Tensor:
        """Return the features at 4 mm that the classifier reads."""
        return self.blocks(detail + self.up(context))

    def forward(self, detail: Tensor, context: Tensor) -> tuple[Tensor, Tensor]:
        """Return features at 4 mm, and logits for 2 mm."""
        features = self.features(detail, context)
        return features, self.classifier(features)


class Namer(nn.Module):
    """More layers at 4 mm, for the small box that holds the deep structures."""

    outputs = ("logits",)

    def __init__(self) -> None:
        super().__init__()
        self.join = Convolution(WIDTHS[0], _NAMER_WIDTH, 1)
        self.up = Upsampling(WIDTHS[1], _NAMER_WIDTH)
        self.blocks = nn.Sequential(Residual(_NAMER_WIDTH), Residual(_NAMER_WIDTH))
        self.classifier = Classifier(_NAMER_WIDTH, len(PART_OF_NAME))

    def features(self, refined: Tensor, context: Tensor) -> Tensor:
        """Return the features at 4 mm that the classifier reads."""
        return self.blocks(self.join(refined) + self.up(context))

    def forward(self, refined: Tensor, context: Tensor) -> Tensor:
        """Return the logits of the structures' names, for 2 mm."""
        return self.classifier(self.features(refined, context))


class AnatomyNetwork(nn.Module):
    """The three modules, which are trained together and stored as a file each."""

    def __init__(self) -> None:
        super().__init__()
        self.trunk, self.refiner, self.namer = Trunk(), Refiner(), Namer()


class PartialVolumes(nn.Module):
    """Layers at 2 and 4 mm that divide each 1 mm voxel of a T1 among the `Tissue` classes."""

    outputs = ("logits",)

    def __init__(self, width: int = 32, coarse_width: int = 48) -> None:
        super().__init__()
        self.stem = Convolution(3, width, 4, stride=2, paired_input=False)
        self.join = Convolution(
            len(CONTEXT_PARTS + CONTEXT_STRUCTURES), width, 1, gain=0.5, paired_input=False
        )
        self.down = Convolution(width, coarse_width, 2, stride=2, gain=1.2)
        self.coarse = Residual(coarse_width)
        self.up = Upsampling(coarse_width, width)
        self.first = Convolution(width, width, 3, gain=1.4)
        self.second = Convolution(width, width, 3, gain=0.7)
        self.classifier = Classifier(width, len(Tissue))

    def forward(self, image: Tensor, context: Tensor) -> Tensor:
        """Return logits for 1 mm, from the image at 1 mm and the parts' probabilities at 2 mm."""
        x = self.stem(image) + self.join(context)
        active = x.relu()
        surround = self.up(self.coarse(self.down(active)).relu())
        return self.classifier(x + self.second((self.first(active) + surround).relu()))


class HippocampusNetwork(nn.Module):
    """The network for the hippocampus and the amygdala, which is trained on its own."""

    def __init__(self) -> None:
        super().__init__()
        self.hippocampus = PartialVolumes()
