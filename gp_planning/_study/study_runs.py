"""The runs of a study as one value, and the region in which they show the simulator to work.

The loop's log, a table and a saved emulator each give a `StudyRuns`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.findings import Finding
from gp_planning._base.types import Array
from gp_planning._space.failures import FailureMap, learn_failures
from gp_planning._space.ladder import ladder_of, with_prices
from gp_planning._space.region import Region

# A point is tried this many times. Each try may cost a whole timeout.
TRIES = 2
# A time that was logged as zero is taken to be this, since a cost must be positive.
_LEAST_SECONDS = 1e-6


@dataclass(frozen=True, eq=False)
class Missing:
    """The (m, d) distinct `points` of a region at which every run was cut short, and their `tries`.

    A queue strikes regardless of the point. So such runs count only if they have a part of the
    region to themselves, which `learn_failures` tests against the `settled` points.
    """

    region: Region
    settled: Array
    points: Array
    tries: Array

    @property
    def due(self) -> Array:
        """Return the points that are owed another try."""
        return self.points[self.tries < TRIES]

    @property
    def given_up(self) -> Array:
        return self.points[self.tries >= TRIES]

    def _share_of(self, points: Array) -> float:
        """Measure the share of the region that these points have to themselves."""
        part = learn_failures(self.region, self.settled, points)
        return 0.0 if part is None else part.share

    def unfinished_part(self) -> Finding | None:
        """Report the part of the region that the points have to themselves, if there is one."""
        share = self._share_of(self.points)
        return kinds.UNFINISHED_PART(share) if share else None

    def as_failures(self) -> Array:
        """Return the points that were given up if they have a part to themselves, or else none."""
        return self.given_up if self._share_of(self.given_up) else self.points[:0]


@dataclass(frozen=True, eq=False)
class WorkingRegion:
    """The `region` in which runs work, which is the one that a model is fitted for.

    Attributes
    ----------
    failed
        The (f, d) points that count as failures, with any that were given up.
    failures
        The map of the part that was cut from the region, if one was.
    unfinished
        The finding that runs are cut short in one part, if they are.
    is_cut_off
        Whether that part was cut from the region too.
    """

    region: Region
    failed: Array
    failures: FailureMap | None = None
    unfinished: Finding | None = None
    is_cut_off: bool = False

    @property
    def is_blind(self) -> bool:
        """Whether the region still has a part in which no run ends."""
        return self.unfinished is not None and not self.is_cut_off

    @property
    def failed_points(self) -> Any:
        """Return `failed` as a user would hold it, or None if it is empty."""
        return self.region.as_user_points(self.failed) if len(self.failed) else None

    @property
    def findings(self) -> list[Finding]:
        failing = None if self.failures is None else kinds.FAILING_PART(self.failures.share)
        return [finding for finding in (self.unfinished, failing) if finding is not None]


@dataclass(frozen=True, eq=False)
class StudyRuns:
    """What a study's runs gave.

    Attributes
    ----------
    X, Y
        The (n, d) inputs and (n, m) outputs of the runs that gave any output. A gap is NaN.
    failed
        The (f, d) points of the failures that tell against their point. A false start does not.
    cut_short
        The (c, d) point of each run that timed out or was ended from outside.
    outputs
        The outputs' names, if they have any.
    seconds
        What a finished run takes on average, with its share of the failed ones, if that is known.
    timings
        (t, d + 1): the point of each finished run that was timed, and then its seconds.
    """

    X: Array
    Y: Array
    failed: Array
    cut_short: Array
    outputs: tuple[str, ...] | None = None
    seconds: float | None = None
    timings: Array | None = None

    @classmethod
    def without_failures(cls, X: Array, Y: Array) -> "StudyRuns":
        return cls(X, Y, X[:0], X[:0])

    @property
    def finished(self) -> tuple[Array, Array]:
        """Return X and Y of the runs that gave every output."""
        is_finished = np.isfinite(self.Y).all(axis=1)
        return self.X[is_finished], self.Y[is_finished]

    @property
    def settled(self) -> Array:
        """Return the points of the runs that came to an end of their own, well or badly."""
        return np.vstack([self.finished[0], self.failed])

    def seconds_by_rung(self, region: Region) -> Array | None:
        """Average the seconds at each level of any fidelity, with NaN where none is known."""
        if (ladder := ladder_of(region)) is None or self.timings is None:
            return None
        totals = np.bincount(ladder.rungs(self.timings), self.timings[:, -1], len(ladder))
        counts = ladder.counts(self.timings)
        return np.asarray(
            np.where(counts > 0, totals.clip(_LEAST_SECONDS) / counts.clip(1), np.nan)
        )

    def priced(self, region: Region) -> Region:
        """Give a fidelity that has no costs the seconds of its levels, once each has been timed."""
        ladder, seconds = ladder_of(region), self.seconds_by_rung(region)
        if ladder is None or ladder.fidelity.costs or seconds is None or np.isnan(seconds).any():
            return region
        return with_prices(region, ladder, seconds)

    def missing(self, region: Region) -> Missing:
        """Collect the points in the region that were cut short, and have no settled run."""
        settled = self.settled
        known = set(map(tuple, settled.tolist()))
        is_open = np.array([tuple(x) not in known for x in self.cut_short.tolist()], dtype=bool)
        points = self.cut_short[is_open]
        points = points[region.contains(points)] if len(points) else points
        return Missing(region, settled, *np.unique(points, axis=0, return_counts=True))

    def working_region(self, whole: Callable[[Array], Region]) -> WorkingRegion:
        """Cut from the region any part that the failed runs have to themselves.

        `whole` gives the whole region, which it may infer from the points that it is given.
        """
        worked, given_up, unfinished = self.finished[0], self.failed[:0], None

        def region_around(points: Array) -> Region:
            return self.priced(whole(points))

        if len(self.cut_short):
            missing = self.missing(region_around(np.vstack([self.settled, self.cut_short])))
            given_up, unfinished = missing.as_failures(), missing.unfinished_part()
        failed = np.vstack([self.failed, given_up])
        if len(failed):
            failures = learn_failures(region_around(np.vstack([worked, failed])), worked, failed)
            if failures is not None and failures.divides:
                is_cut_off = len(given_up) > 0
                return WorkingRegion(failures.working(), failed, failures, unfinished, is_cut_off)
        return WorkingRegion(region_around(self.X), failed, None, unfinished)
