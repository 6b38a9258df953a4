"""The SOLA solver (Zaroli 2016). It knows matrices, not seismology.

With each row of G divided by its error, the weights x of a target T minimise

    sum_j V_j (A_j - T_j)^2 + eta^2 |x|^2,   A = G' x / V,   subject to sum_j V_j A_j = 1.

Inside this package, columns are scaled too: g = G / (sigma sqrt(V)), t = T sqrt(V), v = sqrt(V).
Then x = (g g' + eta^2)^-1 g (t + lambda v) = g (g' g + eta^2)^-1 (t + lambda v), where lambda
meets the constraint. Every target shares the matrix in brackets.
"""
