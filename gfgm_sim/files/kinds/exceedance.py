"""An annual aggregate exceedance curve."""

from gfgm_sim.errors import InputError
from gfgm_sim.files.settings import Section
from gfgm_sim.files.source import Reading, Source


class Keys(Section):
    pass


def read(source: Source, keys: Keys) -> Reading:
    raise InputError('table = "exceedance" cannot be read yet')
