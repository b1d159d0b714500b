"""Comparisons, plots and the HTML report. The public plots are in `ckopt.plots`."""
