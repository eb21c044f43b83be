"""The three ways to choose an event's referent days."""

import numpy as np

from casecrossover.estimators.patterns import Bools, Ints, matrix
from casecrossover.estimators.series import Referents
from casecrossover.study.sections import Scheme

_PER_PLACE = 2**23  # more than any span of days


def referents(scheme: Scheme, place: Ints, day: Ints, first_day: int) -> tuple[Referents, Bools]:
    """The referents among these days, which are in order, and which days have any and so are kept."""
    sets, days, own_set, stratum = _pairs(scheme, place, day, first_day)
    kept = np.bincount(sets, minlength=len(day))[own_set] > 1
    if not kept.all():  # being a referent is mutual, so the others lose none
        place, day = place[kept], day[kept]
        sets, days, own_set, stratum = _pairs(scheme, place, day, first_day)
    week = _numbered(_numbered(place * _PER_PLACE + _month(day)) * _PER_PLACE + (day + 3) // 7)
    shape = (int(own_set.max(initial=-1)) + 1, len(day))
    return Referents(matrix(sets, days, np.ones(len(days)), shape), own_set, stratum, week), kept


def _pairs(scheme: Scheme, place: Ints, day: Ints, first_day: int) -> tuple[Ints, Ints, Ints, Ints]:
    """The set and the day of each membership; then each day's own set, and its stratum."""
    rows = np.arange(len(day))
    if scheme.referents == "fixed_strata":
        stratum = _numbered(place * _PER_PLACE + (day - first_day) // scheme.stratum_days)
        distances = list(range(scheme.exclusion_days + 1, scheme.stratum_days))
    else:
        stratum = _numbered(place * _PER_PLACE + _month(day) * 7 + day % 7)
        distances = scheme.offsets or [7]
    if scheme.referents != "symmetric" and not scheme.exclusion_days:
        return stratum, rows, stratum, stratum

    position = place * _PER_PLACE + day
    sets, days = [rows], [rows]
    for distance in distances:
        later = np.minimum(np.searchsorted(position, position + distance), len(day) - 1)
        found = position[later] == position + distance
        if scheme.referents == "fixed_strata":
            found &= stratum[later] == stratum
        sets += [rows[found], later[found]]
        days += [later[found], rows[found]]
    return np.concatenate(sets), np.concatenate(days), rows, stratum


def _month(day: Ints) -> Ints:
    return day.astype("datetime64[D]").astype("datetime64[M]").astype(np.intp)


def _numbered(keys: Ints) -> Ints:
    return np.unique(keys, return_inverse=True)[1]
