"""What a config gives a waveform model beyond the masses, the spins and the orientation."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ..arrays import Range
from ..space.parameters import parameter_named

Value = float | int | str


@dataclass(frozen=True)
class OwnParameters:
    """Each of them is a column of the bank, and PyCBC gives every column to every row's model."""

    ranged: Mapping[str, Range] = field(default_factory=dict)  # they differ from binary to binary
    fixed: Mapping[str, Value] = field(default_factory=dict)  # the same for all

    @property
    def undeclared(self) -> list[str]:
        """The ranged ones of which only the model knows the meaning."""
        return [name for name in self.ranged if parameter_named(name).is_models_own]

    @property
    def names(self) -> list[str]:
        """Those, and the fixed ones."""
        return [*self.undeclared, *self.fixed]
