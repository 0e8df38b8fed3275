"""A random simulator: plan for the mean wait in a queue, and run a study until it is known."""

import numpy as np

import gp_planning as gpp

SPACE = gpp.Space({"load": (0.3, 0.9), "service": (0.5, 2.0)})
CUSTOMERS = 200


def queue(X, seed):
    """The average wait of one day's customers at a single server, for each row of X."""
    rng, (load, service) = np.random.default_rng(seed), np.asarray(X).T
    wait = total = np.zeros(len(load))
    for _ in range(CUSTOMERS):
        wait = np.maximum(wait + rng.exponential(service) - rng.exponential(service / load), 0)
        total = total + wait
    return total / CUSTOMERS


def true_mean(X, repeats=2000):
    """By brute force, which only a toy can afford."""
    return (
        queue(np.repeat(np.asarray(X), repeats, axis=0), seed=0).reshape(-1, repeats).mean(axis=1)
    )


if __name__ == "__main__":
    study = gpp.sequential_design(queue, SPACE, rmse=0.3, of="mean", batch_size=40, max_runs=600)
    for step in study:
        points = len(step.X.drop_duplicates())
        print(f"{len(step.y)} runs at {points} points: the mean is known to {step.error:.2g}")
    P = SPACE.sample(100, rng=1)
    error = np.sqrt(np.mean((step.model.predict(P) - true_mean(P)) ** 2))
    print(f"Asked for an RMSE of 0.3 in the mean; the true one is {error:.2g}")
