# Local gains, proved by a P that holds the energy stored in the links. See docs/energy.md.
_target_: coopexp.synthesis.energy
rounds: 20
seconds: 600.0
reach: any
