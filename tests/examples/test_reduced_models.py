"""The examples with reduced models and error bars."""


def test_reduced_order_model(example):
    errors, curves = example("reduced_order_model", "skfem")
    ours, nearest, single, best = (mean for mean, _ in errors.values())
    assert best < ours < 0.5 * min(nearest, single)
    assert curves["adaptive"][-1] < curves["random, mean of 5"][-1]


def test_gaussian_process(example):
    errors = example("gaussian_process")
    assert min(errors, key=errors.get) == "Gaussian process"
