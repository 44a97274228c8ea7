# Independent normal values with standard deviation `size`, each held for `hold`.
_target_: coopexp.simulation.signals.white
size: 0.1
hold: ${coopexp.hold:${simulation.horizon},${simulation.step}} # 0.1, or auto with either
