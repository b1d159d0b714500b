"""From results to the next point, in the unit cube, with every objective minimized.

Each *view* is a model and a region, and offers the point of its region where expected improvement under its model
is highest. `Search` gives each step to one view, by what has paid.
"""
