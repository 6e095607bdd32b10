"""Compare the classical rules on a wall with a late sensor, then design for a range of walls."""

from xiloop.blocks import LaplaceFunction
from xiloop.tuning import compare_rules, tune_pid

wall = LaplaceFunction("exp(-5*s)/cosh(sqrt(tau*s))", {"tau": 100})
table = compare_rules(wall, "PI")
print(table)
table.plot()[0].figure.savefig("tuning_rules.png")

print(tune_pid([wall.with_parameters({"tau": tau}) for tau in (70, 130)], "PI", ms=1.5, noise=2))
