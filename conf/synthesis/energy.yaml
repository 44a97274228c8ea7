# Local gains, proved by a P that holds the energy stored in the links. See docs/methods.md.
_target_: coopexp.synthesis.energy
rounds: 20 # the most that improve the gains; 0 gives the first design, in one solve
seconds: 600.0 # then the best design so far is returned; the first is always finished
# Around a negative spring, innovations are sent if local gains give over four times the usual
# level: over two links, or with `graph` only along the edges that exist.
reach: any
