"""The paper's eleven data sets, and the folds on which they are scored."""

from pathlib import Path

import numpy as np
from sklearn.model_selection import KFold

import problems

FILES = {"concrete": "concrete.csv", "ccpp": "ccpp.csv", "sarcos": "sarcos_test.csv.gz"}
FUNCTIONS = ("ackley", "schaffer", "schwefel", "rastrigin", "h1", "rosenbrock", "himmelblau", "diffpow")
WHERE = """Each file is comma-separated, with one header row and the target last:
  concrete.csv        1,030 rows, 8 inputs   https://doi.org/10.24432/C5PK67 (I-C. Yeh, CC BY 4.0)
  ccpp.csv            9,568 rows, 4 inputs   https://doi.org/10.24432/C5002N (P. Tüfekci and H. Kaya, CC BY 4.0)
  sarcos_test.csv.gz  4,449 rows, 21 inputs, and the first torque, from sarcos_inv_test.mat
                      http://gaussianprocess.org/gpml/data/ (S. Vijayakumar and S. Schaal)"""


def load(name, folder=None, rows=10_000, dim=20):
    if name in FUNCTIONS:
        problem = problems.get(name, dim)
        X = np.random.default_rng(0).uniform(problem.lower, problem.upper, (rows, dim))
        return X, np.array([problem(x) for x in X])
    path = Path(folder or ".") / FILES[name]
    if not path.exists():
        raise SystemExit(f"{path} is missing; pass the folder that holds it with --data.\n{WHERE}")
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    return table[:, :-1], table[:, -1]


def folds(n, every=False):
    """Five folds under 2,000 rows, else the first of the five."""
    splits = list(KFold(5, shuffle=True, random_state=0).split(np.arange(n)))
    return splits if every or n < 2000 else splits[:1]
