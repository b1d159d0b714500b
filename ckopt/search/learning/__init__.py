"""Learning a response: models that are accurate over the whole space, and the runs that improve them most.

Start with `learner`, which picks the runs, or with `response`, which is the model that predicts.

=========  =========================================================================================================
committee  several Kriging models of one output, its *members*, each weighted by how well it predicts near a design
settings   all that was tuned of a committee: its scales, kernels and clusters
seam       a polynomial surface along which the response may crease or jump
site       a distinct design. The rows that repeat it are pooled
surprise   a squared leave-one-out error, divided by the variance that the model expected of it
deviance   minus the log evidence of a kernel, so lower is better
box        a part of the cube with a committee of its own. A *cell* is a box with the runs that are planned in it
pool       designs that are spread evenly, and so stand for the whole space
=========  =========================================================================================================

U holds designs in the unit cube, X the same as the kernels see them, and Y the values, with a column for each element
of a curve or for each of its principal components.
"""
