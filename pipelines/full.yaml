# Everything.
defaults: [evaluate, _self_]
stages:
  figures: {_target_: coopexp.runs.stages.figures, takes: [config, folder, design, simulation]}
