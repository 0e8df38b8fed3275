"""A study of a ribbed panel, whose inputs are no plain box: from the pilot to the plan."""

import numpy as np
import pandas as pd

import gp_planning as gpp

MODULUS = {"steel": 210.0, "titanium": 114.0, "aluminium": 70.0}


def vibration(X: pd.DataFrame) -> np.ndarray:
    """Stands for the simulator: the panel's motion under a shaking load, in millimetres."""
    stiffness = X.material.map(MODULUS).astype(float) * (1 + 0.4 * X.ribs) / 200
    tuning = 0.8 / stiffness
    return (X.load / stiffness / np.sqrt((1 - tuning) ** 2 + 0.3 + X.damping * tuning)).to_numpy()


space = gpp.Space(
    {
        "material": gpp.Categorical(MODULUS),
        "ribs": gpp.Integer(2, 8),
        "damping": gpp.Log(1e-3, 10),
        "load": (1, 9),
    },
    where=lambda X: X.load < 2 * X.ribs,  # A panel with few ribs cannot be tested at a high load.
)

pilot = space.sample(40)
print(pilot.head(), end="\n\n")
model = gpp.AutoGP(bounds=space).fit(pilot, vibration(pilot))

plan = gpp.recommend_n(model, nrmse=0.02, deterministic=True)
print(plan.details, end="\n\n")

more = gpp.next_points(model, plan.next_stage - plan.n_runs)  # Go in stages, and ask again.
runs = pd.concat([pilot, more], ignore_index=True)
model.fit(runs, vibration(runs))

test = space.sample(1000, rng=1)
error = np.sqrt(np.mean((model.predict(test) - vibration(test)) ** 2)) / vibration(test).std()
print(f"Asked for NRMSE 0.02; {len(runs)} runs gave {error:.4f}")
