"""How good is a Gaussian process emulator, how many more runs does it need, and where?

Begin with `recommend_n(model)`. `diagnose(model)` judges the model in hand, `improve(model)` looks
for a better one, and `next_points(model, k)` says where to run next. `estimate(model, question)`
answers what the model was built for. With runs but no model, fit
`AutoGP()`. With no runs yet, describe the inputs as a `Space`, and `sample` a pilot from it.
"""

import lazy_loader

from gp_planning._base.version import __version__ as __version__

# Each name is loaded on first use, so that the command's help needs no numerical library.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
