"""External solvers: the study file, templates, commands, and reading what they wrote."""
