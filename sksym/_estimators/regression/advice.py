"""The remedies that a regressor's warnings offer, less those that it already uses."""

from typing import NamedTuple

from sksym._options import is_named
from sksym.shape_functions import Grid, Linear, Mesh, Spline
from sksym.shape_functions._checks import NOISE_ADVICE
from sksym.shape_functions._choice import Choice, smooths

_LOCAL_WEIGHTS = (Linear, Spline, Grid, Mesh)


class Advice(NamedTuple):
    """What the user chose, from which each remedy follows."""

    asked: str | Choice  # the ``shape_functions`` argument
    choice: Choice  # the shape functions in use
    has_reference: bool  # which `KarcherMean` has not

    def on_swings(self) -> str:
        """For predictions that noise carries far from the values."""
        return f"{self._on_noise()} Linear() never overshoots."

    def on_swings_in_gap(self) -> str:
        """For a spline that swings between two keys."""
        if isinstance(self.choice, Spline) and self.choice.max_gap is not None:
            splitting = "lower max_gap"
        else:
            splitting = "give Spline a max_gap"
        return f"{self._on_noise()} To fit each side of the gap by itself, {splitting}."

    def on_convergence(self) -> str:
        """For means that did not converge."""
        if self.has_reference:  # the only means are references, for `loo_errors`
            return "Pass a point as the reference."
        if self._has_local_weights():
            return "Raise max_iter or tol, add sites, or use ManifoldInterpolator."
        return (
            "Raise max_iter, use local weights such as shape_functions='linear', or "
            "use ManifoldInterpolator."
        )

    def on_cut_locus(self) -> str:
        """For predictions whose geodesics are not unique."""
        if self.has_reference:
            return (
                "Choose a nearer reference, add sites, or change the rank of subspaces "
                "whose modes cross. KarcherMean needs no reference."
            )
        remedy = (
            "The reference of KarcherMean is its result. Add sites, or change the rank "
            "of subspaces whose modes cross."
        )
        if self._has_local_weights():
            return remedy
        return f"{remedy} Or use local weights: shape_functions='linear' or 'spline'."

    def _on_noise(self) -> str:
        asked_to_smooth = is_named(self.asked, "smooth") or (
            not isinstance(self.asked, str) and smooths(self.asked)
        )
        if not asked_to_smooth:
            return NOISE_ADVICE
        # What was learnt from the data, or given, may be little smoothing or none.
        return (
            "The fit smooths too little for that: give Spline a wider smoothing=, or "
            "Kriging a larger noise=, than shape_functions_ has."
        )

    def _has_local_weights(self) -> bool:
        return isinstance(self.choice, _LOCAL_WEIGHTS)
