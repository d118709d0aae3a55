"""The statistical model, on any solver: y = μ(X) + f(X) + noise, with f ~ GP(0, k).

R&W is Rasmussen and Williams, Gaussian Processes for Machine Learning (2006).

Notation
--------
n, d, T    the numbers of training rows, of columns and of targets
m          the number of query rows
X, y       the inputs, (n, d), and the targets in the user's units, (n, T)
Y          y less the known part of its mean, in the solvers' units
K          the covariance of a column of Y: k(X, X), plus the noise on its diagonal
H          an orthonormal basis, (n, q), for the unknown part of the mean; h at a query
R          the triangular root of A = HᵀK⁻¹H
weights    K⁻¹ times the residuals, which R&W call α
theta      the free parameters: the kernel's, the mean's, then the white noise's
evidence   log p(y | X, theta). With a basis it is the restricted likelihood (REML).
curvature  a positive semi-definite stand-in for minus the Hessian by theta
site       a row of X, together with the rows that repeat it
"""
