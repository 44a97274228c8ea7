# This group's part of the sine that excites the error most.
_target_: coopexp.simulation.signals.worst
size: 1.0
