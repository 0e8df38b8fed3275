"""A MultiTaskGP whose tasks have any numbers, against its own posterior."""

import numpy as np
import pytest
import torch
from botorch import models

import gp_planning as gpp
from gp_planning._gp.reading import read_problems
from gp_planning.adapter import exact_posterior
from tests.helpers import BORDERLINE, cube, sobol, wavy

pytestmark = pytest.mark.allow_warnings(*BORDERLINE, "stopped_short", "untrained")
U, P = sobol(18, 2), sobol(6, 2, 1)


def multitask(tasks, is_measured, column=2):
    numbers = np.resize(tasks, len(U))
    table = torch.tensor(np.insert(U, column, numbers, axis=1))
    y = torch.tensor(wavy(U) + numbers)[:, None]
    variances = torch.full_like(y, 0.05) if is_measured else None
    with torch.random.fork_rng():
        torch.manual_seed(0)
        model = models.MultiTaskGP(table, y, column, train_Yvar=variances)
    if not is_measured:
        count = model.likelihood.noise.numel()
        model.likelihood.noise = torch.linspace(0.02, 0.2, count, dtype=torch.float64)
    return model


@pytest.mark.parametrize("is_measured", [False, True])
@pytest.mark.parametrize(("tasks", "column"), [([1, 2], 2), ([7, 3], 0), ([0, 2, 5], 1)])
def test_tasks_as_outputs_and_as_an_input(tasks, column, is_measured):
    model, bounds = multitask(tasks, is_measured, column), cube(2)
    outputs = read_problems(model, bounds=bounds)
    bounds.insert(column, gpp.Categorical(tasks))
    (whole,) = read_problems(model, bounds=bounds)
    for task, output in zip(sorted(tasks), outputs, strict=True):
        points = np.insert(P, column, task, axis=1)
        with torch.no_grad():
            posterior = model.posterior(torch.tensor(points))
        expected = np.array([posterior.mean.numpy().ravel(), posterior.variance.numpy().ravel()])
        assert np.array(exact_posterior(output.emulator, P)) == pytest.approx(expected, 1e-4)
        assert np.array(exact_posterior(whole.emulator, points)) == pytest.approx(expected, 1e-4)


@pytest.mark.parametrize("method", ["imspe", "jackknife", "entropy"])
def test_only_known_tasks_are_asked_of_the_model(method):
    bounds = [*cube(2), gpp.Categorical([3, 7])]
    points = gpp.next_points(multitask([3, 7], True), 2, bounds=bounds, method=method)
    assert set(points[:, 2]) <= {3, 7}
