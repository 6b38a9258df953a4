"""The SOLA solver (Zaroli 2016). It knows matrices, not seismology.

W makes the errors of the data independent and of unit size; for independent errors it divides
each row by its sigma. The weights x of a target T, on such data, minimise

    sum_j V_j (A_j - T_j)^2 + eta^2 |x|^2,   A = G' W' x / V,   subject to sum_j V_j A_j = 1.

Inside this package, columns are scaled too: g = W G / sqrt(V), t = T sqrt(V), v = sqrt(V).
Then x = (g g' + eta^2)^-1 g (t + v lambda) = g (g' g + eta^2)^-1 (t + v lambda), where lambda
meets the constraint. Every target shares the matrix in brackets, K. With several fields there is
one constraint, one column of v and one lambda for each.
"""
