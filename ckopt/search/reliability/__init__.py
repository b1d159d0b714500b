"""The search for the best design whose parts meet the limits with a given chance, though their inputs scatter.

======  ======  ====================================================================================
design  (d,)    nominal values, as a point of the unit cube
Z       (n, k)  deviations of the k scattered inputs from a design, as independent standard normals
X       (n, d)  the parts that result, in the cube's coordinates. They may lie beyond its faces
risk            the chance that a part breaks a limit
index           the reliability index, which is the risk in standard deviations: risk = Φ(-index). Also *beta*
======  ======  ====================================================================================

A *caution* is a number of the models' standard deviations that is added to their means. Above 0 it takes a doubtful
part to break its limits, and below 0 to meet them.

A *piece* is one of the smooth values whose greatest is a limit's excess, such as one element in ``max(stress)``. A
*mode* is one way in which a piece breaks, given by its most probable point of failure. A *target* is the risk that is
allowed to some limits together, and a design's *shortfall* is about how far it would have to move to meet them all.

Start with `search`, which picks the runs. It fits `responses`, and `solver` finds the best design under them by cycles
of `modes`, `sampling` and `subproblem`. `next_part` then says which part to run.
"""
