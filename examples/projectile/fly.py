"""The flight of a baseball with drag and Magnus lift. Usage: fly.py ANGLE SPIN SPEED"""

import cmath
import json
import math
import sys
from pathlib import Path

angle, spin, speed = map(float, sys.argv[1:])
RADIUS, MASS, AIR, STEP = 0.037, 0.145, 1.2, 1e-3

# Horizontal and vertical parts are the real and imaginary ones.
position, velocity, apex = 1.5j, cmath.rect(speed, math.radians(angle)), 0.0
while position.imag > 0:
    ratio = RADIUS * spin / abs(velocity)
    drag, lift = 0.3 + 1.5 * ratio**2, 1.5 * ratio / (1 + 3 * abs(ratio))
    force = 0.5 * AIR * math.pi * RADIUS**2 * abs(velocity) * velocity * complex(-drag, lift)
    velocity += STEP * (force / MASS - 9.81j)
    position += STEP * velocity
    apex = max(apex, position.imag)

distance = position.real - velocity.real * position.imag / velocity.imag
Path("flight.json").write_text(json.dumps({"distance": distance, "apex": apex}))
