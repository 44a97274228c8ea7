# Independent normal values with standard deviation `size`, each held for `hold`.
_target_: coopexp.simulation.signals.white
size: 0.1
hold: 0.1
