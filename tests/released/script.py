"""A script written against release b74a55f. It must never need a change.

It prints its results as JSON. script.json holds what that release printed.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import coopexp as cx

STORED = Path(__file__).parents[1] / "runs" / "stored" / "format2_more"


def results():
    found, log = {}, pd.read_csv(STORED / "tanks.csv")
    scenario = cx.Scenario(2.0, 0.5, "random", cx.signals.white, cx.signals.sine, 3)
    for name in ("sampled", "energy", "biased"):
        design = cx.load_design(STORED / name)
        plant, figures = design.network.plant, cx.evaluate(design)
        assert cx.check(design).holds
        found[f"{name} claims"] = [design.level, design.gamma, design.omega, design.max_gain]
        found[f"{name} figures"] = [figures.true_level, figures.decay_rate, figures.rms_error]
        ideal = cx.simulate(design, scenario)
        found[f"{name} simulated"] = [*ideal.error[-1], ideal.error_energy, ideal.energy_bound]
        period = plant.period or 0.05
        links = cx.Deployment(period, delay=period, loss=0.2, quantum=1e-3)
        found[f"{name} deployed"] = cx.deploy(design, links, scenario).error[-1]
        last = cx.estimators(design, period)[-1]
        found[f"{name} exported"] = np.block([[last.A, last.B], [last.C, last.D]])
        found[f"{name} signals"] = [*last.inputs, *last.outputs]
        stepper = cx.Stepper(design)
        for k in range(6):
            readings = np.where(np.arange(len(plant.sensors)) == k, np.nan, np.cos(k))
            stepper.step(y=readings, u=None, dt=period * (1 + (k == 3)))
        found[f"{name} stepped"] = [*stepper.state, *stepper.innovation]

    keywords = {"time_scale": 1.0, "dates": None, "decimal": None, "sheet": None}
    fit = cx.estimate(design, log.rename(columns={"pump": "P"}), columns={"pump": "P"}, **keywords)
    found["columns"] = [*fit.states.columns, *fit.innovations.columns]
    found["estimates"] = fit.states.to_numpy()[::8]
    found["statistics"] = fit.sensors[["readings", "rms", "mean", "expected_rms"]].to_numpy()
    found["innovation_rms"] = [fit.metrics["innovation_rms"]]

    tanks = cx.plants.read(STORED / "tanks.yaml", period=0.5, biases=["pump"])
    found["model"] = np.hstack([tanks.A.toarray(), tanks.Bu.toarray()])
    assert cx.check(cx.design(tanks, within=1.2, norm="h2", alpha=0.02))
    network = cx.graphs.required(cx.partitions.own(cx.plants.chain(3).sampled(0.1)))
    assert cx.check(cx.synthesis.sparse(network, cx.Spec(0.01), within=1.1, norm="hinf"))
    assert cx.check(cx.synthesis.auto(network, cx.Spec(0.01), reach="any"))
    return {key: np.ravel(value).tolist() for key, value in found.items()}


if __name__ == "__main__":
    print(json.dumps(results(), indent=0))
