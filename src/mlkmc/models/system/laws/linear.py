"""A barrier that is linear in the change of the interactions, with no floor."""

from mlkmc.models.system.laws.law import Law

LINEAR = Law("linear", lambda e, alpha: [e.barrier + alpha * e.interaction_change], is_capped=True)
