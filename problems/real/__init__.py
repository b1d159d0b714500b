"""Small simulators of design and calibration problems. Each is minimized, and any data to fit are synthetic."""

from . import calibration, control, layouts, responses, structures
from .simulator import SIMULATORS

__all__ = ["SIMULATORS", "calibration", "control", "layouts", "responses", "structures"]
