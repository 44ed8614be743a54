"""What a caller asks of a planted answer."""

from typing import NamedTuple


class Controls(NamedTuple):
    """The arguments of `planted` with these names, once checked."""

    degree: float
    condition_number: float
    margin: float
