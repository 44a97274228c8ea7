# Every key is described in docs/config.md.
defaults:
  - schema
  - _self_
  - synthesis: multipliers
  - plant: paper # after synthesis, so that a plant can bring its own α, γ₀ and ω₀
  - partition: measured
  - graph: required
  - solver: clarabel
  - disturbance: white
  - noise: white
  - input: none
  - pipeline: full
  - experiment: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

growth:
  steps: 0

synthesis:
  alpha: 0.01
  gamma: 1.0
  omega: 1.0
  objective: level
  gain_limit: auto
  weight: 1.0
  max_order: 60
  refine: false
  refine_seconds: auto

simulation:
  horizon: 20.0
  step: 0.1
  x0: random

deployment:
  period: 0.01
  delay: 0.0
  loss: 0.0
  quantum: 0.0
  failures: []

log:
  path: null
  columns: {}
  time_scale: null
  dates: null
  decimal: null
  sheet: null

evaluation:
  max_dense: 400
  max_central: 300
  published: null

seed: 0
from_run: null
returns: level

tracking:
  enabled: true
  uri: null
  experiment: coopexp
  name: null

cache:
  enabled: true
  dir: .coopexp/cache

hydra:
  run:
    dir: runs/${now:%Y-%m-%d_%H-%M-%S}_${coopexp.token:}
  sweep:
    dir: sweeps/${coopexp.sweep:}
  output_subdir: null # Hydra would write over an earlier run's files
  job:
    name: coopexp
  callbacks:
    sweep:
      _target_: coopexp.sweeps.callback.SweepCallback
  help:
    app_name: coopexp run
    header: |
      coopexp run [-m] [group=option ...] [key=value ...]

      Design, certify, simulate and track cooperative estimators. For example:
        coopexp run experiment=paper
        coopexp run plant=chain plant.size=100 synthesis.gain_limit=100
        coopexp run -m synthesis.alpha=0.05,0.1 graph=required,overlap
    footer: |
      --cfg job prints the config of any command line; --hydra-help lists Hydra's flags.
