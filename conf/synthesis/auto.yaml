# `sparse` where the plant is small enough, and else the best of the methods that scale.
# sparse.yaml and patches.yaml describe the keys.
_target_: coopexp.synthesis.auto
within: 1.1
reach: any
norm: hinf
seconds: auto
workers: 0
