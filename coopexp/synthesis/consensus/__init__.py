"""Design without a centre: each estimator solves its own LMI, and all agree by ADMM."""
