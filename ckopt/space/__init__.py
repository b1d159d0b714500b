"""The user's units: parameters, their way into the unit cube, and formulas over them."""
