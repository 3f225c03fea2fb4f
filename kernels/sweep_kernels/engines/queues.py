"""Which points wait at which stage: counted and gathered by machine code, beside the table.

These two loops, a histogram and a stream compaction, are all that an engine needs beyond its
kernels. The host gets counts from them, and a list of points that it hands on unread.
"""

from __future__ import annotations

import functools

import numpy as np

from sweep_kernels.compiler.native import NativeFunction, compile_object, compiling, host

MAX_CODES = 256  # that points can hold at one time; far more than there are stages

# `pairs` gains a code and its count for each code met. A count of zero ends the list.
_TALLY = """
define void @run(ptr %codes, ptr %points, ptr %pairs, i64 %count) nounwind {
entry:
  br label %point
point:
  %i = phi i64 [0, %entry], [%next_i, %found]
  %at_point = getelementptr i64, ptr %points, i64 %i
  %p = load i64, ptr %at_point
  %at_code = getelementptr double, ptr %codes, i64 %p
  %stored = load double, ptr %at_code
  %code = fptosi double %stored to i64
  br label %search
search:
  %pair = phi ptr [%pairs, %point], [%next_pair, %search]
  %at_count = getelementptr i64, ptr %pair, i64 1
  %next_pair = getelementptr i64, ptr %pair, i64 2
  %listed = load i64, ptr %pair
  %seen = load i64, ptr %at_count
  %same = icmp eq i64 %listed, %code
  %free = icmp eq i64 %seen, 0
  %here = or i1 %same, %free
  br i1 %here, label %found, label %search
found:
  %more = add i64 %seen, 1
  store i64 %code, ptr %pair
  store i64 %more, ptr %at_count
  %next_i = add i64 %i, 1
  %again = icmp slt i64 %next_i, %count
  br i1 %again, label %point, label %leave
leave:
  ret void
}
"""
# `points` gains, in order, those whose code is `wanted[0]`. It has room for one more.
_GATHER = """
define void @run(ptr %codes, ptr %wanted, ptr %points, i64 %size) nounwind {
entry:
  %code = load double, ptr %wanted
  br label %point
point:
  %p = phi i64 [0, %entry], [%next_p, %point]
  %count = phi i64 [0, %entry], [%next_count, %point]
  %at_point = getelementptr i64, ptr %points, i64 %count
  store i64 %p, ptr %at_point
  %at_code = getelementptr double, ptr %codes, i64 %p
  %stored = load double, ptr %at_code
  %same = fcmp oeq double %stored, %code
  %kept = zext i1 %same to i64
  %next_count = add i64 %count, %kept
  %next_p = add i64 %p, 1
  %again = icmp slt i64 %next_p, %size
  br i1 %again, label %point, label %leave
leave:
  ret void
}
"""


@functools.cache
def _compiled(text: str) -> NativeFunction:
    return NativeFunction(compile_object(text, host()), host())


class Queues:
    """The points of a table, by the code that they hold in the column at the address `codes`."""

    def __init__(self, codes: int, size: int) -> None:
        with compiling():
            self._tally = _compiled(_TALLY)
            self._gather = _compiled(_GATHER)
        self.counts: dict[int, int] = {}
        self._codes = codes
        self._size = size
        self._points = np.arange(size + 1)
        self._wanted = np.zeros(1)
        self._pairs = np.zeros((MAX_CODES, 2), np.int64)
        self._addresses = [x.ctypes.data for x in (self._points, self._wanted, self._pairs)]
        if size:
            self.put_back(size)

    def take(self, code: int) -> np.ndarray:
        """Empty one queue. Its points stay valid until the next call."""
        points, wanted, _ = self._addresses
        self._wanted[0] = code
        self._gather.call(self._codes, wanted, points, self._size)
        return self._points[: self.counts.pop(code)]

    def put_back(self, count: int) -> None:
        """Queue the points last taken, by the codes that they now hold."""
        points, _, pairs = self._addresses
        self._tally.call(self._codes, points, pairs, count)
        for pair in self._pairs:
            code, seen = pair.tolist()
            if not seen:
                break
            self.counts[code] = self.counts.get(code, 0) + seen
            pair[1] = 0
