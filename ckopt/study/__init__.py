"""Studies without Python: the study file, external commands, and tables."""
