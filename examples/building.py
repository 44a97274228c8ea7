"""Four rooms and two thermometers: estimate the other rooms and all walls from a log.

The log is simulated. Given a file name, this also saves it, as it did rooms.csv.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import coopexp as cx

plant = cx.plants.read(Path(__file__).with_name("rooms.yaml"), period="model")
design = cx.design(plant, norm="h2")
found = cx.evaluate(design)
print(f"RMS error {found.rms_error:.3f}; one Kalman filter has {found.kalman_rms_error:.3f}")

# Two days, in steps of six minutes.
rng, x, rows = np.random.default_rng(0), np.zeros(plant.n), []
for time in np.arange(480) / 10:
    heater, outside = 5.0 * (6 <= time % 24 < 18), 8 - 4 * np.cos(2 * np.pi * time / 24)
    rows.append([time, heater, outside, *15 + plant.C @ x + rng.normal(0, 0.1, 2), 15 + x[4]])
    x = plant.A @ x + plant.Bu @ [heater, outside - 15] + plant.B @ rng.standard_normal(2)
log = pd.DataFrame(rows, columns=["time", "heater", "outside", "T1", "T2", "office_true"]).round(2)
if sys.argv[1:]:
    log.to_csv(sys.argv[1], index=False)

result = cx.estimate(design, log)
print(result.states.tail(3).round(1), result.errors.round(2), sep="\n")
