"""Small simulators of design and calibration problems. Each is minimized, and any data to fit are synthetic."""

from problems.real import calibration, control, layouts, responses, structures
from problems.real.simulator import SIMULATORS

__all__ = ["SIMULATORS", "calibration", "control", "layouts", "responses", "structures"]
