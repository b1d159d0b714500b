"""From results to the next point, in the unit cube, with every objective minimized.

Each of the `views` is a model and a region, and offers the point of its region where the `criterion` is highest.
`Search` takes the offer that promises most.
"""
