import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.helpers import BORDERLINE, fit, quick_plan, sobol, wavy

pytestmark = pytest.mark.allow_warnings(*BORDERLINE)
X = sobol(30, 3)
y = wavy(X)


def test_every_way_to_give_a_region():
    frame = pd.DataFrame(X, columns=["a", "b", "c"])
    model, box = fit(frame, y), [(0, 1), (-0.1, 1), (0, 1.2)]
    ways = [box, np.transpose(box), {"c": box[2], "a": box[0], "b": box[1]}]
    plans = [quick_plan(model, bounds=bounds) for bounds in ways]
    assert len({plan.n for plan in plans}) == 1 and "c 0 to 1.2" in " ".join(
        plans[2].details.split()
    )
    uniform = [stats.uniform(low, high - low) for low, high in box]
    assert quick_plan(model, inputs=uniform).n == pytest.approx(plans[0].n, abs=1)
    assert "training data" in quick_plan(model).region
    inner = pd.DataFrame(0.25 + sobol(3000, 3, 1) / 2, columns=["c", "b", "a"])
    assert quick_plan(model, rauv=0.01, inputs=inner).n < quick_plan(model, rauv=0.01).n
