METHODS=("auto","mtck","owck","owfck","gmmck")
from ckopt.cluster.model import *
from ckopt.cluster.partition import *
from ckopt.cluster.combine import *
class ClusterKriging:
    max_cluster_size=None
    def __init__(self,*a,**k): pass
    def _plan(self,d): return Plan(RegressionTree(),SingleModel())
