# size · sin(frequency · t + phase) on every channel.
_target_: coopexp.simulation.signals.sine
size: 1.0
frequency: 1.0
phase: 0.0
