# Independent normal values with standard deviation `size`, each held for `hold`.
_target_: coopexp.simulation.signals.white
size: 1.0
hold: 1.0
