"""Ask for designs, simulate them, and tell the results: the lightest tube that neither yields nor buckles."""

import math

import ckopt

MATERIALS = {"steel": (200e9, 7850, 350e6), "aluminium": (70e9, 2700, 240e6)}  # modulus, density, strength
LOAD, LENGTH = 50e3, 2.0


def simulate(radius, wall, material):
    modulus, density, strength = MATERIALS[material]
    area, inertia = 2 * math.pi * radius * wall, math.pi * radius**3 * wall
    buckling_load = math.pi**2 * modulus * inertia / LENGTH**2
    return density * area * LENGTH, [LOAD / area / strength - 1, LOAD / buckling_load - 1]


space = {
    "radius": ckopt.Real(0.01, 0.1, log=True),
    "wall": ckopt.Real(0.001, 0.01, step=0.0005),
    "material": ckopt.Categorical(list(MATERIALS)),
}
opt = ckopt.Optimizer(space, seed=0, known_constraints=["wall <= radius / 5"])
for _ in range(60):
    trial = opt.ask()
    mass, constraints = simulate(**trial.params)
    opt.tell(trial, mass, constraints=constraints)

print(f"{opt.best.value:.3f} kg with {opt.best.params}")
