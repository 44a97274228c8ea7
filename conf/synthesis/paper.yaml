# The published LMIs, with a constant π for each estimator.
_target_: coopexp.synthesis.paper
pi: auto
