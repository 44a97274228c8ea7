# The same estimators with no links. A baseline, with no certificate.
# Each has the H∞ filter of its own model, or else a Kalman gain for the part that it can see.
_target_: coopexp.synthesis.decentralized
