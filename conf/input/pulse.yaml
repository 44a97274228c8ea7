# `size` on every channel, from `start` for `duration`.
_target_: coopexp.simulation.signals.pulse
size: 1.0
start: 1.0
duration: 1.0
