# The same estimators with no links. A baseline, with no certificate.
_target_: coopexp.synthesis.decentralized
