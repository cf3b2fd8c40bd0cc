"""The usual rate laws. docs/systems.md has their formulas."""

from mlkmc.models.system.laws.law import Law

ARRHENIUS = Law("arrhenius", lambda e, alpha: [e.barrier - e.before])
# Brønsted, Evans and Polanyi's. Alpha is the proximity factor.
BEP = Law("bep", lambda e, alpha: [0, e.change, e.barrier + alpha * e.interaction_change])
METROPOLIS = Law("metropolis", lambda e, alpha: [e.barrier, e.barrier + e.change])
GLAUBER = Law("glauber", METROPOLIS.activation_energies, is_smooth=True)
CONSTANT = Law("constant", lambda e, alpha: [e.barrier])
