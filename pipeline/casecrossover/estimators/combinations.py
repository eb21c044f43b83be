"""What an analysis of two exposures, or of two pairs of them, asks for."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

InteractionModel: TypeAlias = Literal["joint", "six_parameter"]


@dataclass(frozen=True)
class Combination:
    """The first columns of a sample's states are the members' values, 0 or 1, and the rest are covariates.

    The members are an exposure and its comparator, or an object drug and a precipitant. A contrast of
    two interactions has four: the first object and precipitant, then the second.
    """

    name: str
    kind: Literal["contrast"] | InteractionModel
    members: tuple[str, ...]
    of: InteractionModel | None = None  # the model of the two interactions that a contrast compares

    @property
    def model(self) -> InteractionModel | None:
        """The model of interaction that is fitted, if any."""
        return self.of if self.kind == "contrast" else self.kind
