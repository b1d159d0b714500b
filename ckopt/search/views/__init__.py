"""A view is a model and a region. It offers the point of its region where the criterion is highest."""
