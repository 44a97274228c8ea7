# One small LMI for each estimator, with a free multiplier for each link.
_target_: coopexp.synthesis.multipliers
