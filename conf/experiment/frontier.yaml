# @package _global_
# The γ–ω trade-off of the published example: the least level along rays of different slope.
defaults:
  - paper
  - override /pipeline: evaluate

synthesis:
  gain_limit: 100

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      synthesis.omega: 0.1, 0.2, 0.5, 1, 2, 4, 8.4, 18, 40, 100
