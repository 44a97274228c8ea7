plant: {_target_: coopexp.plants.chain, size: 5, mass: 1.0, spring: 1.0, damping: 0.1,
  force: 1.0, noise: 1.0, spread: 0.0, seed: 0, period: 0.1, every: null, dropout: null,
  Bu: null, actuators: null}
partition: {_target_: coopexp.network.partitions.own, estimators: null, size: null}
graph: {_target_: coopexp.network.graphs.required}
growth: {steps: 0}
synthesis: {alpha: 0.01, gamma: 1.0, omega: 1.0, objective: level, counting: plain,
  leak: 0.001, gain_limit: auto, weight: 1.0, max_order: 60, refine: false, refine_seconds: auto,
  _target_: coopexp.synthesis.sparse, within: 1.1, reach: any, norm: hinf, seconds: auto,
  links: null, share: null}
solver:
  name: CLARABEL
  options: {max_iter: 200, tol_feas: 1.0e-08, tol_gap_abs: 1.0e-08, tol_gap_rel: 1.0e-08}
control: {feedback: output, state_weight: 1.0, input_weight: 1.0, within: 1.05, limits: null}
channel: {delay: 0.0, loss: 0.0}
simulation: {horizon: 20.0, step: 0.1, x0: random}
disturbance: {_target_: coopexp.simulation.signals.white, size: 1.0, hold: 0.1}
noise: {_target_: coopexp.simulation.signals.white, size: 0.1, hold: 0.1}
input: {_target_: coopexp.simulation.signals.none}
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
  missing: null
  date_format: null
  estimate: predicted
  filter: null
  start: auto
  std: false
  loss: 0.0
  seed: 0
evaluation: {max_dense: 400, max_central: 300, published: null}
pipeline:
  stages:
    plant:
      _target_: coopexp.runs.stages.plant
      takes: [config]
      gives: plant
    partition:
      _target_: coopexp.runs.stages.partition
      takes: [config, plant]
      gives: partition
    graph:
      _target_: coopexp.runs.stages.graph
      takes: [config, partition]
      gives: network
    design:
      _target_: coopexp.runs.stages.design
      takes: [config, folder, network]
      gives: design
    certificate:
      _target_: coopexp.runs.stages.certificate
      takes: [folder, design]
      gives: verdict
seed: 0
from_run: null
returns: level
tracking: {enabled: false, uri: null, experiment: coopexp, name: null}
cache: {enabled: false, dir: .coopexp/cache}
