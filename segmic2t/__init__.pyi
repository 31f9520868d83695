from . import baselines as baselines
from . import datasets as datasets
from . import metrics as metrics
from . import plotting as plotting
from ._estimators.corrector import MIC2TCorrector as MIC2TCorrector
from ._estimators.measuring import BrainMeasures as BrainMeasures
from ._estimators.measuring import BrainVolumes as BrainVolumes
from ._estimators.measuring import TemplateMaps as TemplateMaps
from ._estimators.norms import Norms as Norms
from ._estimators.segmenter import SegMIC2TSegmenter as SegMIC2TSegmenter
from ._estimators.surface_maps import SurfaceMaps as SurfaceMaps
from ._estimators.transformer import BrainExtractor as BrainExtractor
from ._estimators.transformer import CartoonTextureDecomposer as CartoonTextureDecomposer
from ._io.visit import Visit as Visit
from ._presets import make_segmic2t as make_segmic2t
from ._segment import segment as segment
from ._segment import segment_visits as segment_visits
from ._segmentation import Segmentation as Segmentation
from ._study.loading import load as load

__version__: str
