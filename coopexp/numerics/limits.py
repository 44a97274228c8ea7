"""The sizes up to which dense matrices are used. Their work grows with the cube of the size."""

# Rows, for the eigenvalues, a Gramian or the exponential of one matrix: each takes under a second.
MAX_DENSE = 400
# Rows, for work that is done once and has no sparse counterpart that is exact.
MAX_DENSE_ONCE = 600
# States, for the central filter's level beside any design. It takes some twenty Riccati equations.
MAX_CENTRAL = 300
# States, for a descent over dense Riccati equations, and for the level beside its design.
MAX_BOUND = 1200
# States, for a controller. Its closed loop has twice as many.
MAX_CONTROL = MAX_BOUND // 2
# States of any plant, and rows or columns of any matrix that a file claims to hold.
MAX_STATES = 10_000_000
