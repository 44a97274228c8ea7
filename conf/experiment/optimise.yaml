# @package _global_
# The α and gain limit with the least simulated error energy. It needs the `optuna` extra.
defaults:
  - override /pipeline: simulate
  - override /hydra/sweeper: optuna

returns: error_energy

hydra:
  mode: MULTIRUN
  sweeper:
    direction: minimize
    n_trials: 20
    n_jobs: 1
    sampler:
      seed: 0
    params:
      synthesis.alpha: tag(log, interval(0.01, 1))
      synthesis.gain_limit: tag(log, interval(5, 500))
