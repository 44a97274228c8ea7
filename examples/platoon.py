"""Vehicles that measure only the gap ahead, and talk over a radio that loses messages."""

import coopexp as cx

design = cx.design(cx.plants.platoon(6).sampled(0.1))
print(design.network.plant, design.network.links.counts())
print(f"certified at level {design.level:.3f}: {bool(cx.check(design))}")

# The certificate is for perfect links. A simulation shows what imperfect ones do.
drive = cx.Scenario(horizon=30, x0={"p3": 2.0}, noise=lambda c: cx.signals.white(c, size=0.05))
for loss in (0.0, 0.2, 0.8):
    result = cx.deploy(design, cx.Deployment(loss=loss), drive)
    print(f"{loss:4.0%} of the messages lost: error energy {result.error_energy:.1f}")
