"""Cluster Kriging as a regressor: fit, stream more rows, check the intervals, and save."""

from sklearn.datasets import make_friedman1

import ckopt
from ckopt.metrics import coverage, r2

X, y = make_friedman1(4000, n_features=7, noise=0.5, random_state=0)
model = ckopt.ClusterKriging().fit(X[:2000], y[:2000])
model.partial_fit(X[2000:3000], y[2000:3000])

mean, sd = model.predict(X[3000:], return_std=True)
print(f"{model.n_clusters_} clusters, R² {r2(y[3000:], mean):.3f}")
print(f"the 95 % intervals hold {coverage(y[3000:], mean, sd):.1%}")
print("importance:", model.feature_importances_.round(2))
ckopt.save_model(model, "friedman.ckopt")
