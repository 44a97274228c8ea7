# The keys that all runs share. Each group's own keys are in its folder; see docs/config.md.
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
  steps: 0 # greedy additions under pipeline=tradeoff, each the best of up to 400 candidates

synthesis:
  # The decay rate α of εᵀPε. `auto` is 0.01, unless that is impossible or raises the bound by a
  # factor over 1.2; then it is about the largest α that raises it by 1.05. It keeps below the rate
  # of a mode that no sensor sees, and rises on a plant so fast that 0.01 would drown in rounding.
  # Past 1,200 states it solves no Riccati equation: unless every estimator has a sensor, it is at
  # most a tenth of the rate of a stable plant's slowest mode.
  alpha: 0.01
  gamma: 1.0 # γ₀, the reference for the sensors' noise
  omega: 1.0 # ω₀, the reference for the disturbances
  objective: level # or gamma (least γ at ω₀), omega (least ω at γ₀), feasible (both as given)
  counting: auto # plain (the level bounds the H∞ norm), paper, or auto: paper for continuous LMIs
  # In discrete time, weak couplings are left out as long as the plant's state enters the error with
  # at most this gain. 0 is exact; auto is 1e-4, or 0 where that costs few links or a mode grows.
  leak: 0.0
  gain_limit: auto # or a bound on each ‖[L_k K_k]‖₂, or null
  # W: a number; by state, as a list or {x23: 4}, where the others get 1 or the value of "*"; or by
  # estimator, as in {1: [[1, 0], [0, 2]]}.
  weight: 1.0
  max_order: 60 # no LMI is attempted for a larger estimator
  refine: false # descend on the H∞ norm from the method's design
  refine_seconds: auto # 2 s for each slot, from 20 s to 240 s; spent as a count of evaluations

# For pipeline=control: u = −F x̂ for the cost xᵀQx + uᵀRu; see docs/control.md.
control:
  feedback: output # or state: every state is known at its owner, which gives sparse LQR
  # The diagonals of Q and R: a number, a list, or by name, as in {angle: 100}, where the others get
  # 1 or the value of "*".
  state_weight: 1.0
  input_weight: 1.0
  within: 1.05 # the largest RMS of the cost that is accepted, over that of the central controller
  limits: null # [low, high] for all actuators, or by name; in absolute values

# What the design is made and certified for. It needs a discrete plant; see docs/networks.md.
channel:
  delay: 0.0 # of every packet, in the plant's time; rounded up to whole periods
  loss: 0.0 # the probability that a packet is lost, independently of the others

# Signals are piecewise constant and stepped exactly; a sine has at least 50 pieces in its period.
# In discrete time, horizon and step become whole periods, and a signal changes at the next sample.
simulation:
  horizon: 20.0 # auto is about five time constants of the error
  step: 0.1 # spaces the output, and does not affect accuracy; auto gives 200 steps
  # Or zero, a list, or {x11: 1}; the estimates start at 0. In closed loop, random is scaled by each
  # state's RMS under the central controller.
  x0: random

deployment:
  period: 0.01 # the same for all estimators; a discrete design runs at its own
  delay: ${channel.delay} # of every message; rounded up to whole periods. An early one waits.
  loss: ${channel.loss} # the probability that a message is lost; on a channel, a whole packet
  quantum: 0.0 # messages are rounded to multiples of this
  failures: [] # each is {link: [source, target], at: time} or {sensor: y1, at: time}

log: # for pipeline=estimate; the flags of `coopexp estimate`, as in +log.columns.T=Probe
  path: null
  columns: {}
  time_scale: null
  dates: null
  decimal: null
  sheet: null
  missing: null # a code for no reading, or a list of them
  date_format: null
  estimate: predicted # or filtered, or smoothed
  filter: null # design or kalman; by default the design, unless the estimate is smoothed
  start: auto # or rest, fit, or values by state, as in 'log.start={pos: 5}'
  std: false
  loss: 0.0 # the probability with which the replay loses each packet, whatever channel.loss is
  seed: 0 # of those losses

evaluation:
  max_dense: 400 # slots up to which the norms and the decay rate are exact
  max_central: 300 # states up to which the bounds are computed; 1,200 for a design with a full P
  published: null # values to show beside the result

seed: 0 # all randomness; designs do not depend on it
from_run: null # take the design from this run folder
# The metric by which a sweep is ranked or optimised; it may be your own stage's. For controllers,
# control_rms takes the place of level.
returns: level

tracking:
  enabled: true
  uri: null # MLFLOW_TRACKING_URI, or else sqlite:///mlflow.db
  experiment: coopexp
  name: null # by default the settings, the last given first, and then plant and method

cache: # designs, evaluations and graph figures, by their inputs and the code; safe to delete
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
