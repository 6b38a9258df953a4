"""The speed of products with a study's G, beside the machine's dense matrix product.

python benchmarks/products.py STUDY

STUDY is a solved study, such as the one that `real_data.py rayleigh` leaves.
"""

import sys

import numpy as np
from timing import best_of

import sola_tomo as st

VECTORS, ORDER = 64, 4000

if __name__ == "__main__":
    matrix, random = st.open_study(sys.argv[1]).sensitivity, np.random.default_rng(0)
    square = random.random((ORDER, ORDER), np.float32)
    dense = 2 * ORDER**3 / best_of(lambda: square @ square).wall_s / 1e9
    print(f"Dense product: {dense:.0f} GFLOP/s in single precision")
    # Only the entries that are not zero count, and not the padding that the core adds.
    mixing = sum(len(group.depth) for group in matrix.groups) * matrix.shape[1]
    operations = 2 * VECTORS * (matrix.entry_count + mixing)
    for name, operator in (("G", matrix), ("G'", matrix.T)):
        vectors = random.random((operator.shape[1], VECTORS), np.float32)
        speed = operations / best_of(lambda a=operator, x=vectors: a @ x).wall_s / 1e9
        print(f"{name} times {VECTORS} vectors: {speed:.0f} GFLOP/s, {speed / dense:.0%} of that")
