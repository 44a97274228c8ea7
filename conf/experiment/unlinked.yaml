# @package _global_
# The published example without links, under a steady second disturbance: estimator 2 diverges.
defaults:
  - paper
  - override /synthesis: decentralized
  - override /disturbance: pulse

disturbance:
  size: [0, 10]
  start: 0
  duration: 40

simulation:
  horizon: 40

evaluation:
  published: null
