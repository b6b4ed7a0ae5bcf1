"""Simulation-based calibration of the GEV with a trend, and recovery of known effects by the hierarchical model.

python scripts/calibrate_posterior.py --samples 1000 --portfolios 20
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import spatialev as sev
from spatialev.inference.results.posterior import posteriors

PRIORS = {"location": (10, 2), "location_t": (0, 0.05), "log_scale": (0.5, 0.3), "shape": (0, 0.2)}


def ranks(samples: int) -> None:
    """If the sampler is right, the rank of the truth among the draws is uniform when the truth comes from the prior."""
    random, t = np.random.default_rng(0), np.arange(50)
    truth = random.normal(*np.array(list(PRIORS.values())).T, (samples, 4))
    fits = [
        sev.fit_gev(stats.genextreme.rvs(-shape, a + b * t, np.exp(c), random_state=random), {"t": t}, location="t")
        for a, b, c, shape in truth
    ]
    found = posteriors(fits, [PRIORS] * samples, 0, 2000)
    below = np.array([(each.draws.to_numpy() < true).mean(axis=0) for each, true in zip(found, truth, strict=True)])
    print(f"{sum(each.status == 'converged' for each in found)} of {samples} converged")
    for name, share in zip(PRIORS, below.T, strict=True):
        counts = np.histogram(share, 10, (0, 1))[0]
        print(f"{name:11} ranks by tenths {counts}, chi-squared p {stats.chisquare(counts).pvalue:.2f}")


def portfolio(seed: int) -> pd.DataFrame:
    """About 393 simulated claims of 6 types in 15 years, and the posterior beside the truth."""
    random, effects = np.random.default_rng(seed), np.zeros(15)
    for k in range(1, 15):
        effects[k] = 0.6 * effects[k - 1] + random.normal(0, 0.15)
    rates = np.array([9, 6, 4, 3, 2.5, 1.7])
    location, scale, shape = sev.gpd_to_gev(0.5, random.uniform(0.9, 1.6, 6), random.normal(0.85, 0.1, 6), rates)
    claims = []
    for j, k in np.ndindex(6, 15):
        excess, _, rate = sev.gev_to_gpd(location[j] + effects[k], scale[j], shape[j], 0.5)
        claims += [
            (x, j, k) for x in stats.genpareto.rvs(shape[j], 0.5, excess, random.poisson(rate), random_state=random)
        ]
    found = sev.fit_hierarchy(*zip(*claims, strict=True), 0.5, year_effects=True, span=(0, 14), seed=seed)
    own = {"location": location, "log_scale": np.log(scale), "shape": shape, "year": effects}
    truth = pd.Series({f"{name}[{k}]": value for name, values in own.items() for k, value in enumerate(values)})
    return found.to_frame().assign(
        truth=truth, claims=len(claims), kind=lambda table: table.index.str.split("[").str[0]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--portfolios", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0, help="that of the first portfolio")
    given = parser.parse_args()
    warnings.simplefilter("ignore", sev.SpatialevWarning)
    if given.samples:
        ranks(given.samples)
    table = pd.concat(map(portfolio, range(given.seed, given.seed + given.portfolios)))
    print(f"\n{table['claims'].mean():.0f} claims on average; the largest R-hat is {table['rhat'].max():.3f}")
    for kind, part in table.dropna(subset="truth").groupby("kind"):
        covered = part["truth"].between(part["lower"], part["upper"]).mean()
        print(f"{kind:9} covered {covered:.1%}; correlation with the truth {part['mean'].corr(part['truth']):.2f}")


if __name__ == "__main__":
    main()
