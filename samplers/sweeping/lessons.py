"""Go on learning the proposals of dear slow coordinates during the first draws.

Their warm-up is brief, and can miss a mode with a tenth of the mass. The chains then reach it seldom and stay long, as
no mixture leads there, and one long stay can cost a thousand draws. So the proposals are often fitted again, from all
the points so far.

Between two such lessons the kernel is fixed, and leaves the density invariant. They are finitely many, so the chains
converge as any others do (Roberts and Rosenthal 2007, J. Appl. Probab. 44, 458). A fit leaves out each chain's latest
points, so that a kernel knows next to nothing of where it begins.
"""

from collections.abc import Callable, Iterator

import numpy as np

from samplers.chains.group import ChainGroup
from samplers.runtime.named import agreed
from samplers.runtime.progress import Progress
from samplers.runtime.trees import stack
from samplers.sweeping.chain import Sweeper
from samplers.sweeping.effort import Phase, effort_for
from samplers.sweeping.kernel import Effort
from samplers.sweeping.slow import fitted_slow
from samplers.sweeping.target import BlockedTarget
from samplers.sweeping.warmup import LAST_WIDTH

LESSONS = range(25, 1001, 25)  # in draws of each chain
LEFT_OUT = 5


def takes_lessons(target: BlockedTarget) -> bool:
    slow = target.slow
    return slow is not None and slow.is_dear and (slow.together is not None or slow.pinned is not None)


class SweepGroup(ChainGroup[Sweeper]):
    """Chains that pause for their lessons. `learned["lessons"]` counts those, if there are to be any."""

    _lessons: tuple[int, ...] = ()  # in transitions, with those of warm-up

    def begin_sampling(self, target: BlockedTarget, capacity: int, warmup: int) -> None:
        self._target, self._capacity = target, capacity
        if "lessons" in self.learned:
            self._lessons = tuple(warmup + draws for draws in LESSONS)
            for chain in self.chains:
                chain.notes_until = self._lessons[-1]
        self._use_learned()

    @property
    def effort(self) -> Effort:
        """Of each draw."""
        return effort_for(self._target, Phase.SAMPLE, self.learned["tuning"], self.learned["shares"], self._capacity)

    def run(self, task: Callable[[Sweeper, int], Iterator[None]], end: int, bar: Progress, first: int = 0) -> None:
        for number, lesson in enumerate(self._lessons):
            if number >= self.learned["lessons"] and lesson < end:
                super().run(task, lesson, bar, first)
                self._learn(number)
        super().run(task, end, bar, first)

    def _learn(self, number: int) -> None:
        visits = stack([visit for chain in self.chains for visit in chain.visits[:-LEFT_OUT]])
        slow = fitted_slow(self._target, visits.slow, visits.own, np.ones(len(visits.own)), LAST_WIDTH)
        tuning = self.learned["tuning"]._replace(slow=slow)
        self.learned = agreed(self.hosts, self.learned | {"tuning": tuning, "lessons": number + 1})
        self._use_learned()
        if number + 1 == len(self._lessons):
            for chain in self.chains:
                chain.visits = []

    def _use_learned(self) -> None:
        for chain in self.chains:
            chain.use(self.learned["tuning"], self.effort)
