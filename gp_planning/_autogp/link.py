"""A member of one level of fidelity, linked to the ensemble of the level below.

    h(y(x)) = ρ h(m(x)) + γ s(x) e(x) + δ(x, m(x))

m is the prediction of the level below, and e its error on the latent scale of its leading member,
from which the slope s leads to this member's scale h. δ is the member's own process. This is the
autoregressive model of co-kriging, taken one level at a time. The gain γ is ρ, unless δ sees m and
so adds a slope of its own. A member with no gain ignores the level below.

A covariance here also takes points at lower levels. There it is that of γ s e alone, which is what
a run at that level would reveal.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gp_planning._autogp.kernel import ScaledKernel
from gp_planning._autogp.member import Member
from gp_planning._autogp.scales import OutputScale
from gp_planning._autogp.weighting import member_emulator
from gp_planning._base.types import Array
from gp_planning._gp.conditioned import Conditioned, Memo
from gp_planning._gp.ensemble import predictor_of
from gp_planning._gp.predictor import OutputPredictor
from gp_planning.emulator import Emulator, LowerRuns


@dataclass(frozen=True, eq=False)
class Below:
    """The ensemble of one level, as the level above sees it.

    Attributes
    ----------
    scale
        The output scale of its leading member.
    axis, codes
        The fidelity's column, and its values for the levels so far, of which this is the last.
    spread
        The ensemble's variance over its leading member's, on average over the region.
    """

    emulator: Emulator
    scale: OutputScale
    axis: int
    codes: tuple[float, ...]
    spread: float = 1.0

    def __reduce__(self) -> tuple[Any, ...]:
        return Below, (self.emulator, self.scale, self.axis, self.codes, self.spread)

    @cached_property
    def predictor(self) -> OutputPredictor:
        return predictor_of(self.emulator)

    @cached_property
    def error(self) -> Conditioned:
        """The covariance of e, before its `spread`."""
        held = np.arange(self.emulator.X.shape[1]) == self.axis
        return Conditioned(self.predictor.lead.posterior.emulator, held)

    @cached_property
    def _predict(self) -> Memo:
        return Memo(self.predictor.predict)

    def predict(self, X: Array) -> Array:
        """Return m, whatever level the points are at."""
        at_this_level = X.copy()
        at_this_level[:, self.axis] = self.codes[-1]
        return self._predict(at_this_level)

    def with_prediction(self, X: Array) -> Array:
        return np.column_stack([X, self.predict(X)])

    def capped(self, X: Array) -> Array:
        """Move the points that are above this level down to it."""
        capped, levels = X.copy(), X[:, self.axis]
        capped[:, self.axis] = np.where(np.isin(levels, self.codes), levels, self.codes[-1])
        return capped

    def slopes(self, X: Array, scale: OutputScale) -> Array:
        """Return s, times the root of the `spread`."""
        m = self.predict(X)
        return np.sqrt(self.spread) * self.scale.inverse_derivative(m) / scale.inverse_derivative(m)


@dataclass(frozen=True, eq=False)
class LinkedMember:
    """A member whose δ has `variance` about `offset`, and errors to be enlarged by `optimism`."""

    member: Member
    variance: float
    optimism: float
    rho: float = 0.0
    gain: float = 0.0
    offset: float = 0.0


@dataclass(frozen=True, eq=False)
class LinkedPrior:
    """The prior mean and covariance of a member at the level `code`."""

    linked: LinkedMember
    below: Below
    code: float

    @cached_property
    def _kernel(self) -> ScaledKernel:
        member = self.linked.member
        return ScaledKernel(member.kernel, member.input_scale, self.linked.variance)

    def inputs(self, X: Array) -> Array:
        """Return the inputs of δ."""
        sees_below = self.linked.member.input_scale.columns.max() >= X.shape[1]
        return self.below.with_prediction(X) if sees_below else X

    def _is_own(self, X: Array) -> Array:
        return np.asarray(X[:, self.below.axis] == self.code)

    def gains(self, X: Array) -> Array:
        """Return γ s, and zero at a level that the model has left out."""
        is_known = np.isin(X[:, self.below.axis], (*self.below.codes, self.code))
        return self.linked.gain * self.below.slopes(X, self.linked.member.output_scale) * is_known

    def mean(self, X: Array) -> Array:
        linked, scale = self.linked, self.linked.member.output_scale
        if not linked.rho:
            return np.full(len(X), linked.offset)
        m = scale.clear_of_origin(self.below.predict(X))
        return linked.offset + linked.rho * scale.forward(m)

    def __call__(self, A: Array, B: Array) -> Array:
        K = self._kernel(self.inputs(A), self.inputs(B))
        K *= np.outer(self._is_own(A), self._is_own(B))
        if self.linked.gain:
            C = self.below.error(self.below.capped(A), self.below.capped(B))
            K += C * np.outer(self.gains(A), self.gains(B))
        return K

    def diag(self, A: Array) -> Array:
        variance = self.linked.variance * self._is_own(A)
        if self.linked.gain:
            return variance + self.gains(A) ** 2 * self.below.error.diag(self.below.capped(A))
        return variance

    def noise(self, X: Array) -> Array:
        """Return the noise variance of a run at each point's level. One of no use is all noise."""
        member, variance = self.linked.member, self.linked.variance
        own = variance * member.nugget / member.kernel.variance
        if not self.linked.gain:
            return np.where(self._is_own(X), own, variance)
        lead, squares = self.below.predictor.lead.emulator, self.gains(X) ** 2
        lower = np.where(squares > 0, squares * lead.noise_at(self.below.capped(X)), variance)
        return np.asarray(
            np.where(self._is_own(X), own, lower) + squares * self.below.error.rounding
        )

    def left_out(self, X: Array) -> Array:
        """Serve as `LowerRuns.left_out`."""
        if not self.linked.gain:
            return np.zeros((2, len(X)))
        gains, changes = self.gains(X), self.below.error.left_out(self.below.capped(X))
        return np.array([gains / np.sqrt(self.below.spread), gains**2]) * changes

    def emulator(self, X: Array, y: Array, lower: LowerRuns) -> Emulator:
        """Make the member's emulator of the runs at its level."""
        return replace(
            member_emulator(self.linked.member, X, y, self.linked.variance),
            covariance=self,
            form=None,
            mean=self.mean,
            noise=self.noise(X),
            new_noise=self.noise,
            lower=replace(lower, left_out=self.left_out),
        )
