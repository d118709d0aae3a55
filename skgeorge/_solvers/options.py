"""What a solver may depend on besides the kernel and the data."""

from typing import NamedTuple

# Of the Vecchia approximation, for new fits. The second has sites and the low-rank
# term, and the third another rule for n_inducing="auto".
REVISION = 3


class Options(NamedTuple):
    """A stored model holds these. The defaults are those of pickle format 1."""

    n_neighbors: int
    seed: int
    n_inducing: int | str = 0
    revision: int = 1
    or_dense: bool = False  # whether the compressed solver hands on what it refuses
