"""The registry of rate laws: a new one is a file, and a line here."""

from mlkmc.models.system.laws.kra import KRA as KRA
from mlkmc.models.system.laws.law import Law
from mlkmc.models.system.laws.linear import LINEAR as LINEAR
from mlkmc.models.system.laws.standard import (
    ARRHENIUS as ARRHENIUS,
    BEP as BEP,
    CONSTANT as CONSTANT,
    GLAUBER as GLAUBER,
    METROPOLIS as METROPOLIS,
)

LAWS = {law.name: law for law in list(globals().values()) if isinstance(law, Law)}
