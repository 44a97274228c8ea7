# Up to the trajectories. With from_run, the design is that of an earlier run.
defaults: [design, _self_]
stages:
  simulation: {_target_: coopexp.runs.stages.simulation, takes: [config, design], gives: simulation}
