plant:
  _target_: coopexp.plants.read
  path: tanks.yaml
  variables: {A: null, B: null, C: null, D: null, E: null, Bu: null, G: null, Q: null,
    R: null, N: null, H: null}
  covariances: true
  decimal: null
  states: null
  sensors: null
  Bu: null
  inputs: null
  operating_point: null
  biases: [pump]
  subsystems: null
  measured: null
  also_measured: null
  noise: null
  disturbance: null
  sample_time: null
  period: 0.5
  descriptor: null
  known_input: null
partition: {_target_: coopexp.network.partitions.own, estimators: null, size: null}
graph: {_target_: coopexp.network.graphs.required}
growth: {steps: 0}
synthesis: {alpha: auto, gamma: 1.0, omega: 1.0, objective: level, gain_limit: auto,
  weight: 1.0, max_order: 60, refine: false, refine_seconds: auto, _target_: coopexp.synthesis.auto,
  within: 1.1, reach: any, norm: hinf, seconds: auto, workers: 0}
solver:
  name: CLARABEL
  options: {max_iter: 200, tol_feas: 1.0e-08, tol_gap_abs: 1.0e-08, tol_gap_rel: 1.0e-08}
simulation: {horizon: 2, step: 0.5, x0: random}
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
