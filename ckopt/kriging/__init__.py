"""One exact Kriging model: kernels, likelihood and factor updates.

Symbols and shapes used throughout:

=====  ======  ============================================================
X      (n, d)  inputs
Z      (n, d)  inputs as a kernel sees them: centred, over the length scales
y      (n,)    outputs
K      (n, n)  covariance over the process variance, nugget included
L      (n, n)  lower Cholesky factor of K
alpha  (n,)    K⁻¹(y - trend)
theta  (p,)    logarithms of a kernel's parameters
=====  ======  ============================================================

The nugget is the noise variance over the process variance. Equation numbers are those of
van Stein et al., arXiv:1702.01313.
"""
