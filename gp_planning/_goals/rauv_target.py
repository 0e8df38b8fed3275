"""The target of Harari et al. (2018), which takes the kernel to be true."""

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gp_planning._diagnostics.assessment import Assessment
from gp_planning._forecast.options import Options
from gp_planning._goals.by_design import Aim, as_certain, size_by_design
from gp_planning._goals.error_targets import Rmse
from gp_planning._goals.replicates import bound_interval, size_for_most
from gp_planning._goals.size import Errors, LowerBound, Size
from gp_planning._goals.target import Brief, Target
from gp_planning._gp.latent import LatentScale
from gp_planning._gp.problem import Problem
from gp_planning._gp.responses import Response, SingleOutput
from gp_planning._theory.bootstrap import replicate_problems


class Rauv(Target):
    """The error that the kernel expects, over its own sigma."""

    kind, term, is_forecast = "rauv", "RAUV", False

    def answer(
        self, assessment: Assessment, brief: Brief, options: Options, rng: np.random.Generator
    ) -> tuple[Size, Errors, LowerBound]:
        (problem,), aim = assessment.response.parts, Aim(self.value, options.design, rng)
        size, errors, bound = size_by_design(problem, aim)
        if options.bootstrap:
            confidence, parallel = options.confidence, options.parallel
            replicates, findings = replicate_problems(
                problem, options.bootstrap, copy.deepcopy(rng), **parallel
            )
            interval = bound_interval(replicates, self.value, confidence, **parallel)
            least_bound = None if interval is None else interval[0]
            size = size_for_most(size, replicates, aim, confidence, least_bound, **parallel)
            size, bound = size.noting(*findings), replace(bound, interval=interval)
        return *as_certain(size, errors, brief.n_runs), bound

    def rmse_of(self, response: Response, sd: float) -> float:
        return LatentScale(response.parts[0].emulator).rmse(self.as_rmse(response.signal_sd) ** 2)

    def responses(self, problems: Sequence[Problem]) -> list[Response]:
        """It is about one kernel, so each of a field's components is asked on its own."""
        return list(map(SingleOutput, problems))

    def between_models(self, response: Response) -> Target:
        """Each kernel has its own sigma, so two models are held to the RMSE that this means."""
        return Rmse(self.rmse_of(response, response.sd))
