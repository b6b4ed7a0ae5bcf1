import numpy as np
from scipy import stats

from spatialev.inference.bayes.priors import _LAWS, Law, PriorSet
from spatialev.models.autodiff.programs import own_settings


@own_settings()
def test_every_law_is_scipys():
    shapes = {"truncnorm": (-1, 2), "t": (3,), "beta": (2, 3), "gamma": (2,), "lognorm": (0.5,), "invgamma": (3,)}
    x = np.array([[0.3], [0.9], [2.5]])
    for name in _LAWS:
        law = getattr(stats, name)(*shapes.get(name, ()), 0.5, scale=1.5)
        prior = PriorSet([Law.of(law, "x")], np.eye(1)).compiled(np.zeros(1), np.eye(1))
        np.testing.assert_allclose(prior.log_density(x), law.logpdf(x[:, 0]), rtol=1e-12)
