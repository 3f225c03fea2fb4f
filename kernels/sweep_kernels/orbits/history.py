"""What the last two rounds of steps showed of a trajectory. The classifier fills these."""

from __future__ import annotations

import math

from sweep_kernels.engines.columns import STATE, Column, Part


class Motion(Part):
    number = Column("of the round, among those that were reviewed")
    duration = Column("the time it lasted")
    steps = Column("that it took")
    y_before = Column("the state at its start", STATE)
    moved = Column("the net change of each working coordinate, in scales", STATE)
    low = Column("the least value of each", STATE, initial=math.nan)
    high = Column("the greatest", STATE, initial=math.nan)
    is_frozen = Column("whether time stood still", type=bool)
    is_blocked = Column("whether many steps met a value that is not finite", type=bool)
    is_stalled = Column("whether, for either cause, the state stood still too", type=bool)
    turns_back = Column("whether a state went to and fro, or an angle went round", type=bool)
    displacement = Column("the largest net change among the states that matter, in scales")


class EarlierMotion(Motion):
    """The round before."""
