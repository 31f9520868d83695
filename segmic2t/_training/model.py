"""The network: a trunk that finds the brain, a refiner for its parts, and a namer."""

from itertools import pairwise

from torch import Tensor, nn

from .._numerics.anatomy.encoding import COARSE_CHANNELS, FINE_CHANNELS, MODALITIES, PART_OF_NAME
from .layers import Answer, Convolution, Enlargement, Residual

#: Channels at 4, 8, 16 and 32 mm.
WIDTHS = (32, 48, 80, 96)
_NAMER_WIDTH = 48


class Trunk(nn.Module):
    """A U-Net at 8 to 32 mm: cheap enough for a whole head."""

    outputs = ("detail", "context", "logits", "votes")

    def __init__(self) -> None:
        super().__init__()
        steps = list(pairwise(WIDTHS))
        self.stem = Convolution(2, WIDTHS[0], 4, stride=2)
        self.down = nn.ModuleList(Convolution(a, b, 2, stride=2, gain=1.2) for a, b in steps)
        self.encode = nn.ModuleList(Residual(b) for _, b in steps)
        self.up = nn.ModuleList(Enlargement(b, a) for a, b in steps[:0:-1])
        self.decode = nn.ModuleList(Residual(a) for a, _ in steps[:0:-1])
        self.answer = Answer(WIDTHS[1], COARSE_CHANNELS)
        self.votes_head = Convolution(WIDTHS[1], len(MODALITIES) + 1, 1, gain=0.1)

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Return features at 4 and 8 mm, logits for 4 mm, and votes at 8 mm."""
        x = detail = self.stem(x)
        skips = []
        for down, encode in zip(self.down, self.encode, strict=True):
            skips.append(x)
            x = encode(down(x.relu()))
        for up, decode in zip(self.up, self.decode, strict=True):
            x = decode(skips.pop() + up(x.relu()))
        context = x.relu()
        return detail, context, self.answer(x), self.votes_head(context)


class Refiner(nn.Module):
    """The work at 4 mm, which is most of the cost, and only the brain's box needs."""

    outputs = ("features", "logits")

    def __init__(self) -> None:
        super().__init__()
        self.up = Enlargement(WIDTHS[1], WIDTHS[0])
        self.blocks = nn.Sequential(Residual(WIDTHS[0]), Residual(WIDTHS[0]))
        self.answer = Answer(WIDTHS[0], FINE_CHANNELS)

    def features(self, detail: Tensor, context: Tensor) -> Tensor:
        """Return the features at 4 mm that the answer is read from."""
        return self.blocks(detail + self.up(context))

    def forward(self, detail: Tensor, context: Tensor) -> tuple[Tensor, Tensor]:
        """Return features at 4 mm, and logits for 2 mm."""
        features = self.features(detail, context)
        return features, self.answer(features)


class Namer(nn.Module):
    """More work at 4 mm, for the small box that holds the deep structures."""

    outputs = ("logits",)

    def __init__(self) -> None:
        super().__init__()
        self.join = Convolution(WIDTHS[0], _NAMER_WIDTH, 1)
        self.up = Enlargement(WIDTHS[1], _NAMER_WIDTH)
        self.blocks = nn.Sequential(Residual(_NAMER_WIDTH), Residual(_NAMER_WIDTH))
        self.answer = Answer(_NAMER_WIDTH, len(PART_OF_NAME))

    def features(self, refined: Tensor, context: Tensor) -> Tensor:
        """Return the features at 4 mm that the answer is read from."""
        return self.blocks(self.join(refined) + self.up(context))

    def forward(self, refined: Tensor, context: Tensor) -> Tensor:
        """Return the logits of the names, for 2 mm."""
        return self.answer(self.features(refined, context))


class Network(nn.Module):
    """The three stages, which are trained together and stored apart."""

    def __init__(self) -> None:
        super().__init__()
        self.trunk, self.refiner, self.namer = Trunk(), Refiner(), Namer()
