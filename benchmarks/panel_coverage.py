"""How often 90% intervals cover the truth, over 200 simulated unbalanced panels.

    python -m benchmarks.panel_coverage [DESIGN ...]

Each panel has 150 units in 15 groups and 6 periods, with a quarter of the rows missing. The
forecasts are of every unit one period on, and of their mean, which tests the spatial correlation.
Over 200 panels a true 90% is seen with a standard error of 2.1 points.
"""

from __future__ import annotations

import sys
import warnings

from benchmarks.harness import verdict
from tests.econ.bayes.coverage import DESIGNS, coverage

PANELS = 200


def main(names):
    warnings.simplefilter("ignore")
    met = True
    for name in names or DESIGNS:
        table = coverage(name, PANELS, units=150, periods=6)
        print(f"\n{name}\n{table.to_string(float_format='{:.1f}'.format, na_rep='')}")
        shares = table.drop(index="converged").stack().dropna()
        met &= verdict("lowest", shares.min(), at_least=85)
        met &= verdict("highest", shares.max(), at_most=95)
    return met


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1:]))
