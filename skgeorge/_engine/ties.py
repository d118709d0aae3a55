"""Parameters that share one entry of theta: a leader, and followers at an offset."""

import math
from collections.abc import Sequence
from typing import Any

from .parameters import Changes, Parameter, require_known


def check_ties(ties: Any) -> None:
    def is_list(value: Any) -> bool:
        return isinstance(value, list | tuple)

    if not is_list(ties) or not all(
        is_list(tie) and len(tie) > 1 and all(isinstance(name, str) for name in tie)
        for tie in ties
    ):
        raise ValueError(
            "ties must be a list of lists, each with two or more parameters' names, "
            f'such as [["k1:log_period", "k2:log_period"]], not {ties!r}.'
        )
    names = [name for tie in ties for name in tie]
    if repeated := {name for name in names if names.count(name) > 1}:
        raise ValueError(f"ties names {min(repeated)!r} twice. Join those lists.")


def tie(
    parameters: list[Parameter], prefix: str, ties: Sequence[Sequence[str]]
) -> list[Parameter]:
    """Return the parameters without the followers. `ties` has no `prefix` yet."""
    check_ties(ties)
    inner = {p.name[len(prefix) :]: p for p in parameters if p.name.startswith(prefix)}
    for names in ties:
        require_known(names, list(inner), "ties")
        leader, *others = (inner[name] for name in names)
        for other in others:
            _join(leader, other)
    gone = {prefix + name for names in ties for name in names[1:]}
    return [p for p in parameters if p.name not in gone]


def _join(leader: Parameter, other: Parameter) -> None:
    """The leader is frozen if any member is, and keeps within all their bounds."""
    if not math.isfinite(offset := other.value - leader.value):
        raise ValueError(f"ties needs finite starts of {leader.name} and {other.name}.")
    inherited = [(each, offset + further) for each, further in other.followers]
    leader.followers = [*leader.followers, (other, offset), *inherited]
    leader.frozen |= other.frozen
    # Rounding must not put a start that lies at a bound beyond it.
    if other.low is not None:
        low = leader.value + (other.low - other.value)
        leader.low = max(leader.limits[0], low)
    if other.high is not None:
        high = leader.value + (other.high - other.value)
        leader.high = min(leader.limits[1], high)


def with_followers(changes: Changes) -> Changes:
    return changes + [
        (follower, value + offset)
        for leader, value in changes
        for follower, offset in leader.followers
    ]
