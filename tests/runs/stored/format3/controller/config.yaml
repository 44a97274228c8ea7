plant:
  _target_: coopexp.plants.read
  path: model.yaml
  variables: {A: null, B: null, C: null, D: null, E: null, Bu: null, Dv: null, G: null,
    Q: null, R: null, N: null, H: null, K: null}
  covariances: true
  decimal: null
  states: null
  sensors: null
  Bu: null
  inputs: null
  actuators: null
  operating_point: null
  x0: null
  P0: null
  biases: null
  subsystems: null
  measured: null
  also_measured: null
  noise: null
  disturbance: null
  sample_time: null
  period: model
  every: null
  dropout: null
  time_unit: null
  descriptor: null
  known_input: null
partition: {_target_: coopexp.network.partitions.own, estimators: null, size: null}
graph: {_target_: coopexp.network.graphs.required}
growth: {steps: 0}
synthesis: {alpha: auto, gamma: 1.0, omega: 1.0, objective: level, counting: plain,
  leak: auto, gain_limit: auto, weight: 1.0, max_order: 60, refine: false, refine_seconds: auto,
  _target_: coopexp.synthesis.auto, within: 1.1, reach: any, norm: hinf, seconds: auto,
  workers: 0}
solver:
  name: CLARABEL
  options: {max_iter: 200, tol_feas: 1.0e-08, tol_gap_abs: 1.0e-08, tol_gap_rel: 1.0e-08}
control:
  feedback: output
  state_weight: 1.0
  input_weight: 1.0
  within: 1.05
  limits:
    heat: [-5, 5]
channel: {delay: 0.5, loss: 0.1}
simulation: {horizon: 5, step: auto, x0: random}
disturbance: {_target_: coopexp.simulation.signals.white, size: 1.0, hold: auto}
noise: {_target_: coopexp.simulation.signals.white, size: 0.1, hold: auto}
input: {_target_: coopexp.simulation.signals.none}
deployment:
  period: 0.01
  delay: 0.5
  loss: 0.1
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
      _target_: coopexp.runs.control.controller
      takes: [config, folder, network]
      gives: design
    certificate:
      _target_: coopexp.runs.stages.certificate
      takes: [folder, design]
      gives: verdict
    simulation:
      _target_: coopexp.runs.stages.simulation
      takes: [config, design]
      gives: simulation
    evaluation:
      _target_: coopexp.runs.stages.evaluation
      takes: [config, folder, design]
      gives: evaluation
seed: 0
from_run: null
returns: level
tracking: {enabled: false, uri: null, experiment: coopexp, name: null}
cache: {enabled: false, dir: .coopexp/cache}
