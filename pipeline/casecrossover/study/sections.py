"""The tables of a study file that every design has, with the keys of all designs together."""

from casecrossover.study.designs import interviews, series
from casecrossover.study.designs.claims import variables, windows


class Covariate(series.Variable, variables.Variable):
    """[covariates.NAME]"""


class Exposure(Covariate, interviews.Exposure, series.Exposure, variables.Exposure):
    """[exposures.NAME]"""


class Outcome(series.Outcome, variables.Outcome):
    """[outcomes.NAME]"""


class Scheme(series.Scheme, windows.Scheme):
    """[schemes.NAME]"""
