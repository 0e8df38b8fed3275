"""One form of each family, for the checks of gradients."""

import numpy as np

from gp_planning.emulator import Form

FORMS = [
    Form(family, [0.4, 0.9], 1.7, shape)
    for family, shape in [
        ("squared_exponential", 0),
        ("matern", 0.5),
        ("matern", 0.8),
        ("matern", 1.5),
        ("matern", 2.5),
        ("rational_quadratic", 1.3),
        ("product_matern", [1.5, 3.2]),
        ("power_exponential", [1.2, 1.9]),
    ]
]


def differences(function, at):
    steps = 1e-6 * np.eye(at.size).reshape(-1, *at.shape)
    return np.reshape([(function(at + h) - function(at - h)) / 2e-6 for h in steps], at.shape)
