"""A whole optimization on two processes, stored so that a second call resumes it."""

import ckopt
import problems

problem = problems.get("rosenbrock", 3)

if __name__ == "__main__":
    result = ckopt.minimize(problem, problem.bounds, budget=120, workers=2, seed=0, storage="rosenbrock.jsonl")
    print(f"{result.fun:.3g} at {result.x.round(3)}: {result.message}")
