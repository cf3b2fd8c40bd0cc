"""Kinetically resolved activation (KRA): the barrier is measured from the mean of the two ends."""

from mlkmc.models.system.laws.law import Law

KRA = Law("kra", lambda e, alpha: [0, e.change, e.barrier + e.change / 2])
