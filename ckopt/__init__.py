from ckopt.optimizer import Optimizer
from ckopt.space import *
