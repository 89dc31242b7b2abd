"""A loan book, with a risk for each row."""

from gfgm_sim.errors import InputError
from gfgm_sim.files.settings import Section
from gfgm_sim.files.source import Reading, Source


class Keys(Section):
    pass


def read(source: Source, keys: Keys) -> Reading:
    raise InputError('table = "loans" cannot be read yet')
