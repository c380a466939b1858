"""The stored state of a fitted regressor, from which its scheme is built again."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from sksym._estimators.regression.training import Samples, Training
from sksym._parallel import Workers
from sksym._schemes.scheme import Outcome, Scheme
from sksym._typing import Array, Shape
from sksym.shape_functions._base import Basis, BindingRecord
from sksym.shape_functions._choice import Choice, bind, interpolating


class RowTask(NamedTuple):
    """A function of some rows, and the bytes that it needs for each."""

    function: Callable[[Array], Outcome]
    row_bytes: float


@dataclass(frozen=True)
class Interpolant(ABC):
    """All that is needed to build a scheme again. Each regressor adds its own."""

    training: Training
    choice: Choice
    memo: BindingRecord  # what binding the shape functions found
    layout: Shape  # of one value, as it was given

    def basis(self, samples: Samples) -> Basis:
        """Bind the shape functions again, with all that the fit found."""
        choice = interpolating(self.choice)
        return bind(choice, samples.sites, samples.weights, self.memo)

    def refit(self, samples: Samples, workers: Workers) -> Scheme:
        """Return the scheme for other values and weights at the distinct sites."""
        return self.scheme(self.basis(samples), samples.values, workers)

    def with_fixed_reference(self) -> "Interpolant":
        """Return a state whose reference, if any, stays when a value is left out."""
        return self

    @abstractmethod
    def scheme(self, basis: Basis, values: Array, workers: Workers) -> Scheme:
        """Return the fitted scheme, on these values at the distinct sites."""

    @abstractmethod
    def from_others(self, scheme: Scheme, workers: Workers) -> RowTask:
        """Return the task that predicts each distinct site from the others."""


class FitTask(NamedTuple):
    """What a scheme is fitted to."""

    training: Training
    choice: Choice  # of shape functions, which have yet to see the values
    layout: Shape  # of one value, as it was given
    reference: Array | None  # in the training data's coordinates, if one is fixed


class FitResult(NamedTuple):
    """What a fit stores, and the scheme that answers queries."""

    state: Interpolant
    scheme: Scheme
