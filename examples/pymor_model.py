"""Solve a pyMOR reduced model in a predicted basis: a dye carried down a channel."""

import matplotlib.pyplot as plt
import numpy as np
from pymor import basic as pymor
from pymor.analyticalproblems.functions import Function
from pymor.operators.interface import Operator
from reporting import print_table, save
from sample_data import Array
from scipy.stats import qmc

from sksym import PODInterpolator

RANK = 6
# The parameters are the diffusion and the speed.
LOW = [0.003, 0.1]
HIGH = [0.03, 1.0]


def times_parameter(name: str, function: Function) -> Function:
    factor = pymor.ProjectionParameterFunctional(name)
    return pymor.LincombFunction([function], [factor])


def full_model() -> pymor.InstationaryModel:
    channel = pymor.StationaryProblem(
        pymor.LineDomain((0, 1)),
        diffusion=times_parameter("diffusion", pymor.ConstantFunction(1.0)),
        advection=times_parameter("speed", pymor.ConstantFunction(np.ones(1))),
    )
    dye = pymor.ExpressionFunction("exp(-200 * (x[0] - 0.25)**2)")
    problem = pymor.InstationaryProblem(channel, dye, T=0.5)
    model, _ = pymor.discretize_instationary_cg(problem, diameter=1 / 500, nt=40)
    return model


def galerkin_model(
    model: pymor.InstationaryModel, basis: Array, product: Operator | None = None
) -> pymor.InstationaryModel:
    """Project a model on a basis that is orthonormal in ``product``."""
    vectors = model.solution_space.from_numpy(basis)
    return pymor.InstationaryRBReductor(model, vectors, product=product).reduce()


def reduced_solutions(
    joint: pymor.InstationaryModel, basis: Array, coordinates: Array, sites: Array
) -> Array:
    """Solve at each site, in the part of the joint basis that its coordinates give."""
    solutions = []
    for site, own in zip(sites, coordinates, strict=True):
        states = galerkin_model(joint, own).solve(site).to_numpy()
        solutions.append(basis @ own @ states)
    return np.array(solutions)


def draw(truths: Array, solutions: dict[str, Array], errors: dict[str, Array]) -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    nodes = np.linspace(0, 1, truths.shape[1])
    lines = left.plot(nodes, truths[0, :, ::20], color="0.8", lw=5)
    lines[0].set_label("full model")

    for number, name in enumerate(solutions):
        lines = left.plot(nodes, solutions[name][0, :, ::20], f"C{number}")
        lines[0].set_label(name)
        places = np.arange(len(truths)) + 0.4 * number - 0.2
        right.bar(places, 100 * errors[name], width=0.4)

    left.set(title=f"Three times of unseen run 0, at rank {RANK}", xlabel="x")
    left.legend()
    right.set(title="Error of the reduced solution", xlabel="unseen run", ylabel="%")
    save(figure, "pymor_model")


def main() -> dict[str, list[float]]:
    pymor.set_log_levels({"pymor": "WARNING"})
    full = full_model()
    sites = qmc.scale(qmc.Halton(2, scramble=False).random(13)[1:], LOW, HIGH)
    runs = (full.solve(site).to_numpy() for site in sites)
    model = PODInterpolator(RANK, inner_product=full.l2_product.matrix).fit(sites, runs)

    # Offline, pyMOR projects on the joint basis. Online it projects that small model.
    joint = galerkin_model(full, model.basis_, full.l2_product)
    unseen = np.random.default_rng(0).uniform(LOW, HIGH, (5, 2))
    predicted = model.predict_coordinates(unseen)
    leading = np.array([np.eye(joint.order, RANK)] * len(unseen))
    solutions = {
        "predicted basis": reduced_solutions(joint, model.basis_, predicted, unseen),
        "one global basis": reduced_solutions(joint, model.basis_, leading, unseen),
    }

    truths = np.array([full.solve(site).to_numpy() for site in unseen])
    norms = np.linalg.norm(truths, axis=(1, 2))
    errors = {
        name: np.linalg.norm(found - truths, axis=(1, 2)) / norms
        for name, found in solutions.items()
    }
    table = {name: [each.mean(), each.max()] for name, each in errors.items()}
    title = f"Error of pyMOR's reduced models at {len(unseen)} unseen parameters"
    print_table(title, ["mean", "worst"], table, ".2%")

    draw(truths, solutions, errors)
    return table


if __name__ == "__main__":
    main()
