# @package _global_
# The error against delay and loss: of a design for each channel, and of one that ignores it.
defaults:
  - /channel: matched
  - override /plant: chain
  - override /partition: own
  - override /synthesis: sparse
  - override /pipeline: deploy

plant:
  size: 3
  period: 0.1

synthesis:
  norm: h2
  leak: auto
  seconds: 5.0 # for each point

simulation:
  horizon: 200.0
  step: 0.5

deployment:
  period: 0.1
  delay: 0.0
  loss: 0.0

returns: remaining_error

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      channel: matched, ignored
      deployment.delay: 0, 0.2, 0.4
      deployment.loss: 0, 0.4
