# The published LMIs, with a constant π for each estimator.
_target_: coopexp.synthesis.paper
pi: auto # a trust-region search; or one number, or one for each estimator
