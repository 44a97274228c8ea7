# Every metric, and no figures. With from_run, the design is that of an earlier run.
defaults: [simulate, _self_]
stages:
  evaluation: {_target_: coopexp.runs.stages.evaluation, takes: [config, folder, design], gives: evaluation}
