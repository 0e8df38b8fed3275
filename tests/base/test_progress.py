import gp_planning as gpp
from gp_planning.kernels import SquaredExponential

KERNEL = SquaredExponential([0.5, 1])


def test_long_work_shows_a_bar_only_when_asked_or_watched(capsys):
    for progress in (None, False, True):
        gpp.robust_n(KERNEL, prior=[(0.1, 1)], n_draws=300, progress=progress)
        assert ("Draws" in capsys.readouterr().err) == bool(progress)
