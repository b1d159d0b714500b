"""The paper's opponents, with the interface and the numerics of `ckopt.Kriging`."""

from ckopt.baselines.bcm import BCM
from ckopt.baselines.fitc import FITC
from ckopt.baselines.subset import SubsetOfData

__all__ = ["BCM", "FITC", "SubsetOfData"]
