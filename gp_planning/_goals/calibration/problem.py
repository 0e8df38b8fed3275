"""A calibration put to a model: its estimate, why there may be none, and where to run."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding
from gp_planning._base.limits import MAX_CALIBRATED_PREDICTIONS
from gp_planning._base.types import Array
from gp_planning._designs.candidates import BatchRequest
from gp_planning._designs.choice import Batch, spread_out
from gp_planning._goals.calibration.conflict import Conflict, find_conflict
from gp_planning._goals.calibration.constraint import constraints, modes
from gp_planning._goals.calibration.design import Stakes
from gp_planning._goals.calibration.likelihood import Likelihood
from gp_planning._goals.calibration.measurements import Measurements
from gp_planning._goals.calibration.movement import Movement, movement
from gp_planning._goals.calibration.posterior import Explanation, InputPosterior, sample_inputs
from gp_planning._goals.calibration.question import Calibration
from gp_planning._goals.calibration.result import CalibrationEstimate, Comparison, UnknownInput
from gp_planning._goals.calibration.surrogate import (
    Surrogate,
    error_correlation,
    truncation_loadings,
)
from gp_planning._goals.questions.posed import PosedQuestion, failed_fit, noise_share
from gp_planning._space.failures import failure_map_of
from gp_planning._space.region import Region

# The random streams of a problem.
_SAMPLER, _MOVES, _CONFLICT, _PRIOR, _COMPARED = range(5)
# The end of a range has an sd of this share of the runs', so that a point past it has a likelihood.
_LEAST_SD = 1e-6
# A setting is among the runs if it is no farther past them than this share of their range.
_NEAR_THE_RUNS = 0.15
# So many draws give the predictions of the measurements.
_COMPARED_DRAWS = 512


def check_size(n_processes: int, n_experiments: int) -> None:
    if n_processes * n_experiments > MAX_CALIBRATED_PREDICTIONS:
        raise PlanningError(
            f"{n_experiments:,} experiments of {n_processes:,} outputs or components are past the "
            f"limit of {MAX_CALIBRATED_PREDICTIONS} predictions in all. Model many outputs as one "
            "curve, or average the experiments that are near each other."
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class InverseProblem(PosedQuestion[Calibration]):
    """`rows` has the place of each of the `measurements` among the values that are read."""

    measurements: Measurements
    rows: Array
    deterministic: bool | None

    @cached_property
    def noise_shares(self) -> Array:
        """For each process, the share of its error that is the simulator's noise."""
        shares = [noise_share(whole, self.deterministic) for whole in self.assessments]
        return np.resize(shares, len(self.joint.samplers))

    @property
    def is_stochastic(self) -> bool:
        return bool(self.noise_shares.any())

    @cached_property
    def explanation(self) -> Explanation:
        joint, measured, rows = self.joint, self.measurements, self.rows
        settings, experiments = measured.experiments(self.is_stochastic)
        check_size(len(joint.samplers), len(settings))
        sizes = np.where(joint.run_sds > 0, joint.run_sds, np.abs(joint.centre) + 1)
        sd = np.maximum(measured.sd, measured.is_range * _LEAST_SD * sizes[rows])
        least = np.array([sd[rows == j].min() for j in range(len(joint.names))])
        given = error_correlation(self.assessments), self.noise_shares > 0
        surrogate = Surrogate(
            joint, measured.axes, settings, *given, truncation_loadings(joint, least)
        )
        A = surrogate.loadings.T[rows, :, None] * np.eye(len(settings))[experiments, None]
        ends = measured.ends - joint.centre[rows]
        likelihood = Likelihood(A.reshape(len(A), -1), ends, sd, measured.is_range)
        return Explanation(self.region, surrogate, likelihood)

    @cached_property
    def posterior(self) -> InputPosterior:
        return sample_inputs(self.explanation, self._rng(_SAMPLER))

    @cached_property
    def movement(self) -> Movement:
        given = self.explanation, self.posterior, self.measurements.unknown, self.confidence
        return movement(*given, self._rng(_MOVES))

    @cached_property
    def _conflict(self) -> Conflict | None:
        return find_conflict(self.explanation, self.posterior, self._rng(_CONFLICT))

    @cached_property
    def _conflicting_rows(self) -> tuple[int, ...]:
        """The measurements that conflict. A sample of points may just be too sparse to meet all."""
        if self._faults or (conflict := self._conflict) is None:
            return ()
        if self.region.sample is None:
            return tuple(conflict.rows) if self.posterior.is_converged else ()
        return () if conflict.is_joint else tuple(conflict.rows)

    # Why there may be no answer

    @cached_property
    def _gaps(self) -> list[Finding]:
        """An input that was set needs runs only about its settings."""
        axes, settings = self.measurements.axes, self.measurements.settings
        X, labels = self.X[:, axes], [self.region.labels[axis] for axis in axes]
        beyond = np.abs(settings - settings.clip(X.min(axis=0), X.max(axis=0))).max(axis=0)
        is_missed = np.where(
            self.region.is_nominal[axes],
            [not np.isin(s, x).all() for s, x in zip(settings.T, X.T, strict=True)],
            beyond > _NEAR_THE_RUNS * np.ptp(X, axis=0),
        )
        gaps = [
            replace(gap, inputs=tuple(name for name in gap.inputs if name not in labels))
            for gap in super()._gaps
            if not gap.inputs or set(gap.inputs) - set(labels)
        ]
        missed = [name for name, is_so in zip(labels, is_missed, strict=True) if is_so]
        return [*gaps, *([kinds.SETTINGS_BEYOND_THE_RUNS(inputs=missed)] if missed else [])]

    @cached_property
    def _faults(self) -> list[Finding]:
        """What keeps the emulator from speaking for the simulator.

        An output that is predicted badly only counts for little, unless all are.
        """
        if too_few := self._too_few_runs:
            return too_few
        if self.failures is not None and self.failures.is_nearly_all:
            return [kinds.ALL_FAILING()]
        each = [
            self._about(one, [failed_fit(one) or one.skill(one.cross_validation.rmse, None)])
            for one in self.assessments
        ]
        return [*(found[0] for found in each if all(each)), *self._gaps]

    @cached_property
    def _obstacles(self) -> list[Finding]:
        if self._faults:
            return self._faults
        posterior, conflict = self.posterior, self._conflict
        if conflict is not None and self._conflicting_rows:
            kind = kinds.NO_INPUT_EXPLAINS if conflict.is_sure else kinds.NO_INPUT_EXPLAINS_YET
            how = ", though each can be met alone" if conflict.is_joint else ""
            names = tuple(self._comparisons[j]._name for j in conflict.rows)
            return [kind(conflict.miss, outputs=names, how=how)]
        if posterior.is_converged and conflict is None:
            return []
        kind = kinds.NOT_CONVERGED if self.region.sample is None else kinds.FEW_POINTS_EXPLAIN
        return [kind(posterior.effective_size)]

    def _caveats(self) -> list[Finding]:
        findings = self._about_the_setting
        if self.region.is_guessed:
            findings.append(kinds.GUESSED_INPUTS())
        if (failures := failure_map_of(self.region)) is not None:
            findings.append(kinds.FAILURES_RULED_OUT(failures.share))
        return findings

    # The estimate

    @property
    def _levels(self) -> Array:
        return np.asarray(0.5 + self.confidence * np.array([-0.5, 0, 0.5]))

    def _unknowns(self) -> tuple[UnknownInput, ...]:
        region, unknown, found = self.region, self.measurements.unknown, []
        classes = constraints(self.explanation, self.posterior, unknown, self._rng(_PRIOR))
        moves = self.movement.each.tolist()
        for axis, (constraint, share), move in zip(unknown, classes, moves, strict=True):
            x, kind = self.posterior.X[:, axis], region.types[axis]
            groups: Any = modes(x) if kind.is_continuous and region.sample is None else ()
            if kind.is_nominal:
                codes, counts = np.unique(x, return_counts=True)
                pairs = zip(kind.decode(codes).tolist(), (counts / len(x)).tolist(), strict=True)
                groups = tuple(sorted(pairs, key=lambda pair: -pair[1]))
            found.append(UnknownInput(region.labels[axis], constraint, share, move, groups))
        return tuple(found)

    @cached_property
    def _comparisons(self) -> tuple[Comparison, ...]:
        likelihood, measured, region = self.explanation.likelihood, self.measurements, self.region
        rng, draws, misses = self._rng(_COMPARED), [], []
        for _, prediction in self.explanation.predictions(self.posterior.X[:_COMPARED_DRAWS]):
            gaps, own, rest = likelihood.misses(prediction)
            draws.append(prediction.mean @ likelihood.A.T + rng.normal(0, np.sqrt(own)))
            misses.append(gaps / np.sqrt(own + rest))
        outputs = np.quantile(np.vstack(draws), self._levels, axis=0) + self.joint.centre[self.rows]
        settings = {
            region.labels[axis]: region.types[axis].decode(x).tolist()
            for axis, x in zip(measured.axes, measured.settings.T, strict=True)
        }
        columns = np.vstack([measured.ends, measured.sd, outputs, np.median(np.vstack(misses), 0)])
        return tuple(
            Comparison(
                self.joint.names[self.rows[j]],
                {name: values[j] for name, values in settings.items()},
                *(low, high, sd, middle, (least, most), miss),
            )
            for j, (low, high, sd, least, middle, most, miss) in enumerate(columns.T.tolist())
        )

    @cached_property
    def estimate(self) -> CalibrationEstimate:
        posterior, unknown, region = self.posterior, self.measurements.unknown, self.region
        types, names = tuple(region.types[j] for j in unknown), region.names
        own = Region(types, names=names and tuple(names[j] for j in unknown))
        draws, cutoff = posterior.X[:, unknown], self.explanation.likelihood.cutoff
        is_told, in_conflict = not self._obstacles, self._conflicting_rows
        low, value, high = np.quantile(draws, self._levels, axis=0, method="inverted_cdf")
        if not is_told:
            low, high = np.minimum(own.low, low), np.maximum(own.high, high)
        is_plausible = self.explanation.fit(self.X).implausibility <= cutoff
        return CalibrationEstimate(
            value=np.where(own.is_nominal, np.nan, value),
            interval=np.where(own.is_nominal, np.nan, [low, high]).T,
            sampling_error=posterior.sampling_error(self._levels)[unknown],
            input_names=tuple(region.labels[j] for j in unknown),
            sample=own.as_user_points(draws if is_told else draws[:0]),
            not_ruled_out=posterior.share_within(cutoff),
            plausible_runs=tuple(np.flatnonzero(is_plausible).tolist()),
            movement=self.movement.any if is_told else None,
            unknowns=self._unknowns() if is_told else (),
            comparisons=self._comparisons,
            conflicts=tuple(dict.fromkeys(self._comparisons[j].output for j in in_conflict)),
            _conflicting_rows=in_conflict,
            effective_size=posterior.effective_size,
            _draws=draws,
            _cutoff=cutoff,
            **self._described(self._obstacles, self._caveats()),
        )

    # The next runs

    def stakes(self, k: int, rng: np.random.Generator) -> Stakes:
        return Stakes.of(self.explanation, self.posterior, k, rng)

    def _aim(self, request: BatchRequest, of: str) -> Batch:
        """Aim, unless a fit has failed. Even points make up a batch that comes out short."""
        points = request.pending[:0]
        if not all(map(failed_fit, self.assessments)):
            points = self.stakes(request.k, request.rng).next_runs(request)
        if missing := request.k - len(points):
            taken = np.vstack([self.X, request.pending, points])
            more = spread_out(request.region, missing, taken, request.candidates, request.rng)
            points = np.vstack([points, more])
        return Batch(points)
