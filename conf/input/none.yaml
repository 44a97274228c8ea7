# Zero.
_target_: coopexp.simulation.signals.none
