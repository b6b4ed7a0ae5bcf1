"""Stationary GEV fits beside SciPy's on hard simulated samples.

python scripts/stress_gev.py --samples 1000
"""

import argparse
import warnings
from collections import Counter

import numpy as np
from scipy import stats

import spatialev as sev


def outcome(values: np.ndarray, scale: float, shape: float) -> str:
    """SciPy gets every help: data in units of the true scale, and the true parameters to start from."""
    theirs = stats.genextreme.fit(values / scale, -shape, loc=5, scale=1)
    best = stats.genextreme.nnlf(theirs, values / scale) + len(values) * np.log(scale)
    try:
        fit = sev.fit_gev(values)
    except sev.FitError:
        status = "refused with a reason"
    else:
        level = fit.return_level(100)
        if not np.isfinite([*fit.params, *fit.se, fit.nllh, level.value, level.se]).all():
            return "SILENT NAN"
        status = fit.status
        if status == "converged" and theirs[0] < 1 and fit.nllh > best + 1e-6:
            return "SILENTLY WORSE"
    return f"{status}, where SciPy's shape is {'above' if theirs[0] < 1 else 'below'} -1"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--samples", type=int, default=1000)
    random, outcomes = np.random.default_rng(0), Counter[str]()
    warnings.simplefilter("ignore")
    for number in range(parser.parse_args().samples):
        shape, scale = random.uniform(-0.4, 0.8) * (number % 20 > 0), 10 ** random.uniform(-5, 5)
        values = stats.genextreme.rvs(-shape, 5 * scale, scale, random.integers(30, 101), random_state=random)
        outcomes[outcome(values, scale, shape)] += 1
    print(*(f"{count:5d} {name}" for name, count in outcomes.most_common()), sep="\n")


if __name__ == "__main__":
    main()
