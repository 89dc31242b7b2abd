"""Laws as users write them, with as few primitives as will do."""

import numpy as np

from examples.extending.one_factor import OneFactor
from gfgm_sim.bernoulli import Law


class Listed(Law):
    def __init__(self, support, weights, p=None):
        self.listing = support, weights
        super().__init__(p)

    def atoms(self):
        return self.listing


class OnlyMixing(Law):
    """Hides all of another law but its ``log_mix``."""

    def __init__(self, law, p=None):
        self.hidden = law
        super().__init__(law.p if p is None else p)

    def log_mix(self, logs, kinds):
        return self.hidden.log_mix(logs, kinds)


def one_factor(d):
    return OneFactor([0.7, 0.3], [np.linspace(0.1, 0.4, d), np.linspace(0.9, 0.6, d)])
