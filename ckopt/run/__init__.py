"""Whole runs: `minimize`, its loop, its executors, and the rules that stop it."""
