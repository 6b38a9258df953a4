"""The background b of d = F(b) + G (m - b): a column under each cell, and its update by the data.

The model m and the background count from the starting column, as v / v_start - 1. SOLA then
averages the true m whatever b is, as long as b is near enough to it for G to hold.
"""
