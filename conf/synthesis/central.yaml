# The centralised H∞ filter: one estimator with every state and every sensor.
# It meets a gain limit by raising its level, and is infeasible if that is not enough.
_target_: coopexp.synthesis.central
