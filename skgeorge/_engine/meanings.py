"""What a kernel says of its parameters and nodes, for whoever must reason about them.

Starts, ranges, warnings, importances and the space of Vecchia's neighbours read these,
and never the name of an operation.
"""

from enum import Enum, auto
from typing import NamedTuple


class Role(Enum):
    """What a parameter measures, and so how it follows the data's units."""

    AMPLITUDE = auto()  # a variance of the signal, or a factor of one
    NOISE = auto()  # the variance of white noise
    LENGTH = auto()  # over which the function forgets, along the columns
    SHEAR = auto()  # an entry below the diagonal of a full metric's root
    PERIOD = auto()
    LOCATION = auto()  # a place on the column
    WIDTH = auto()  # of something at such a place
    WEIGHT = auto()  # the variance of a factor of the column
    SHAPE = auto()  # a pure number
    DETAIL = auto()  # a pure number: how sharp the shape is that a period repeats
    SMOOTHNESS = auto()  # a Matérn's order
    CATEGORY = auto()  # the metric between the levels of a column
    LOADING = auto()  # of one level on a factor that the levels share
    UNIQUENESS = auto()  # the variance that one level does not share
    UNKNOWN = auto()  # of a user's own formula


class Meaning(NamedTuple):
    """One parameter of a node."""

    role: Role
    power: float = 1  # the node takes the length or width to this power
    usual: tuple[float, ...] = ()  # a pure number's range, the end that factors first
    columns: tuple[int, ...] = ()  # of the table; by default all that its node reads
    is_follower: bool = False  # whether a tie gives it another parameter's entry


AMPLITUDE = Meaning(Role.AMPLITUDE)
NOISE = Meaning(Role.NOISE)
INVERSE_LENGTH = Meaning(Role.LENGTH, power=-1)
PERIOD = Meaning(Role.PERIOD)
LOCATION = Meaning(Role.LOCATION)
UNKNOWN = Meaning(Role.UNKNOWN)
# Those that our kernels share with scikit-learn's
SINE_DETAIL = Meaning(Role.DETAIL, usual=(8.0, 0.25))
MIXTURE_SHAPE = Meaning(Role.SHAPE, usual=(0.1, 10.0))


class Trait(Enum):
    """What a node is, where its parameters do not tell."""

    SUM = auto()
    PRODUCT = auto()
    POWER = auto()
    ONE_LENGTH = auto()  # a squared distance, with one length for all its columns
    OWN_LENGTHS = auto()  # a squared distance, with a length for each column
    SCALE_FREE = auto()  # it has detail at every scale, but no length
    GROWING = auto()  # so too, and it grows steeply from an origin, its first constant
    PROFILE = auto()  # a user's function of a squared distance, which may have kinks
    SCALE = auto()  # g(x) g(x′), where its column holds a user's g
    BLOCK = auto()  # one where both points lie in a box, and otherwise zero
    CATEGORICAL = auto()  # it asks only whether two rows have the same labels
    COREGION = auto()  # a matrix over levels, whose number its column holds
    OPAQUE = auto()  # it runs through a kernel's own __call__
