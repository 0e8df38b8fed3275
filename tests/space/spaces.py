"""Random spaces, each with a check of feasibility that shares no code with the package."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

import gp_planning as gpp

WOODS = ["steel", "oak", "ash", "glass"]


@dataclass
class Case:
    inputs: dict
    where: object

    def space(self, order=None, reverse_levels=False):
        inputs = {name: self.inputs[name] for name in order or self.inputs}
        for name, input_type in inputs.items():
            if reverse_levels and isinstance(input_type, gpp.Categorical):
                inputs[name] = gpp.Categorical(input_type.levels[::-1])
        return gpp.Space(inputs, where=self.where)

    def simulate(self, X):
        y = np.zeros(len(X))
        for k, name in enumerate(sorted(self.inputs)):
            input_type, x = self.inputs[name], X[name]
            if isinstance(input_type, gpp.Categorical):
                u = x.map(
                    {level: i / 3 for i, level in enumerate(sorted(input_type.levels))}
                ).astype(float)
            elif isinstance(input_type, gpp.Log):
                u = np.log(x / input_type.low) / np.log(input_type.high / input_type.low)
            else:
                u = x / (1 if isinstance(input_type, gpp.Share) else 9)
            y = y + np.sin(2 * u.to_numpy() + k + 0.3 * y) / (1 + k / 2)
        return y

    def assert_feasible(self, X):
        assert isinstance(X, pd.DataFrame) and set(X.columns) == set(self.inputs)
        for name, input_type in self.inputs.items():
            if isinstance(input_type, gpp.Categorical):
                assert set(X[name]) <= set(input_type.levels)
            elif hasattr(input_type, "ppf"):
                assert X[name].between(*input_type.support()).all()
            else:
                ends = (
                    input_type
                    if isinstance(input_type, tuple)
                    else (input_type.low, input_type.high)
                )
                assert X[name].between(*ends).all(), name
            if name in ("ribs", "faults", "mode"):
                assert X[name].dtype == np.int64
        shares = [
            name for name, input_type in self.inputs.items() if isinstance(input_type, gpp.Share)
        ]
        assert not shares or np.abs(X[shares].sum(axis=1) - 1).max() < 1e-12
        assert self.where is None or self.where(X).all()
        assert not X.duplicated().any()


def random_case(seed):
    rng = np.random.default_rng(seed)
    choices = {
        "viscosity": gpp.Log(10.0 ** rng.integers(-7, -1), 2.0),
        "ribs": gpp.Integer(2, int(rng.integers(4, 12))),
        "material": gpp.Categorical(WOODS[: rng.integers(2, 5)]),
        "mode": gpp.Categorical([7, 1, 30]),
        "wind": stats.gamma(3),
        "faults": stats.poisson(2),
    }
    names = list(choices)
    chosen = dict.fromkeys([names[seed % 6], *rng.choice(names, 2).tolist()])
    inputs = {"load": (1, 9)} | {name: choices[name] for name in chosen}
    if seed % 3 == 0:
        inputs |= {"sand": gpp.Share(0.2, rng.uniform(0.4, 0.9)), "clay": gpp.Share()}
        inputs["silt"] = gpp.Share(0, rng.uniform(0.05, 0.6))
    where = None
    if seed % 2 == 0:
        other = "sand" if "sand" in inputs else "ribs" if "ribs" in inputs else "load"
        factor = {"sand": 14, "ribs": 1.5, "load": 0.0}[other]

        def where(X):
            return (X["load"] < factor * X[other]) | (X["load"] > 6)

    return Case(inputs, where)
