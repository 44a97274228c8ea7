# The centralised H∞ filter: one estimator with every state and every sensor.
_target_: coopexp.synthesis.central
