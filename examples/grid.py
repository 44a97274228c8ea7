"""A power grid with an estimator at each bus: what does each further link buy?

It needs the `grid` extra, for MATPOWER's cases.
"""

import coopexp as cx

plant = cx.plants.grid("case9")
for within in (1.5, 1.2, 1.1):
    design = cx.design(plant, within=within)
    links = design.network.links.counts()
    print(
        f"level {design.level:.3f}, which is {cx.evaluate(design).excess:.2f} times the least, "
        f"with {links['coupling']} links along the lines and {links['innovation']} more"
    )
