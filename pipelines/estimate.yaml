# As `design`, then the estimators on the recorded data in log.path.
defaults: [design, _self_]
stages:
  estimation: {_target_: coopexp.runs.estimation.estimation, takes: [config, folder, design]}
