"""The keys that analyse two exposures together."""

from typing import Literal

from casecrossover.study.keys import Section, Text, key


class Contrast(Section):
    """[contrasts.NAME]: one ratio divided by another."""

    exposure: Text = key(..., "An exposure, or an interaction.")
    comparator: Text = key(..., "The active comparator: another of the same kind.")


class Interaction(Section):
    """[interactions.NAME]: two drugs, alone and together."""

    object: Text = key(..., "The exposure whose effect may be changed.")
    precipitant: Text = key(..., "The exposure that may change it. It can be a screen.")
    model: Literal["joint", "six_parameter"] = key("joint", "The model of the interaction.")
