"""Co-L1 and Co-IRW-L1 against the paper's formulas and theorems."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import pywt.data
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import cvxreweight as cr
from cvxreweight.operators import Differences, SpreadSpectrum, Wavelets, stack
from cvxreweight.plotting import plot_band_weights, plot_images

RULES = [cr.CoL1(), cr.CoIRWL1()]
PRINTED = {"redundancy": 1, "start": 1}


def measured(image, analysis, ratio=0.6, sigma=0.03):
    rng, is_complex = np.random.default_rng(0), np.iscomplexobj(image)
    A = SpreadSpectrum(image.shape, round(ratio * image.size), real=not is_complex, seed=rng)
    noise = sigma * rng.standard_normal((2, A.shape[0]))
    y = A @ image.ravel() + noise[0] + (1j * noise[1] if is_complex else 0)
    return cr.Problem(A, y, lam=sigma**2, analysis=analysis)


def stripes(is_complex=False):
    image = np.array([0, 2, 2, -1, 1, 1.0])[:, None] + [0, 0, 0, 0.5, 0.5]
    return measured(image * (1 + 0.5j if is_complex else 1), Differences(image.shape))


def by_band(problem, x):
    return [abs(problem.analysis @ x)[band] for band in problem.analysis.bands.values()]


def misfit(problem, x):
    return np.linalg.norm(problem.y - problem.A @ x) ** 2 / 2


def update(rule, x, **options):
    problem = cr.Problem(np.eye(len(x)), x, lam=1, **options)
    return rule.update(cr.Iterate(problem, x, problem.magnitudes(x), np.ones(problem.n_terms)))


def snr(truth, x):
    return 20 * np.log10(np.linalg.norm(truth) / np.linalg.norm(truth.ravel() - x))


@pytest.mark.parametrize("is_complex", [False, True])
def test_algorithm_1_descends_on_7(solver, is_complex):
    p, C = stripes(is_complex), 1 + is_complex
    r = cr.reweight(p, cr.CoL1(epsilon=0.1, **PRINTED), solver, 4, 1e-7)
    costs = [
        misfit(p, s.x) + p.lam * sum(C * len(z) * np.log(0.1 + z.sum()) for z in by_band(p, s.x))
        for s in r.steps
    ]
    assert_allclose(r.objectives, costs, rtol=1e-10)
    assert np.diff(costs).max() < 1e-7 < costs[0] - costs[-1]
    assert (r.steps[0].weights == 1).all()
    line_6 = [C * len(z) / (0.1 + z.sum()) for z in by_band(p, r.x)]
    assert r.parameters["band_weights"] == pytest.approx({"axis0": line_6[0], "axis1": line_6[1]})


def test_algorithm_3_descends_on_53(solver):
    p, epsilon, offset = stripes(), {"axis1": 0.2, "axis0": 0.5}, 0.01
    r = cr.reweight(p, cr.CoIRWL1(epsilon=epsilon, offset=offset, **PRINTED), solver, 4, 1e-7)
    costs, weights = [], []
    for step in r.steps:
        pairs = list(zip(by_band(p, step.x), (0.5, 0.2), strict=True))
        g = sum(
            np.log((e * (1 + offset) + z) * np.log(1 + offset + z / e).sum()).sum()
            for z, e in pairs
        )
        costs.append(misfit(p, step.x) + p.lam * g)
        weights.append(
            [(1 / np.log(1 + offset + z / e).mean() + 1) / (e * (1 + offset) + z) for z, e in pairs]
        )
    assert_allclose(r.objectives, costs, rtol=1e-10)
    assert np.diff(costs).max() < 1e-7 < costs[0] - costs[-1]
    assert_allclose(r.steps[2].weights, np.concatenate(weights[1]))


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(
    ("is_complex", "form"),
    [(True, {}), (False, {"lam": None, "radius": 0.1}), (True, {"lam": None, "radius": 0})],
)
def test_defaults_descend_and_both_paths_agree(rule, is_complex, form):
    p = replace(stripes(is_complex), **form)
    exact, fast = (cr.reweight(p, rule, solver, 3, 1e-8) for solver in ("clarabel", "fast"))
    assert np.diff(exact.objectives).max() < 1e-6 * abs(exact.objectives[0])
    assert_allclose(fast.x, exact.x, atol=1e-4)
    learned = exact.parameters["band_weights"]
    assert learned["axis1"] > 2 * learned["axis0"]


def test_algorithm_2_is_reached_as_printed():
    p = stripes(True)
    rule = cr.CoL1(epsilon=0.3, redundancy=2, start=1, bands=np.arange(p.n_terms))
    first, second = cr.reweight(p, rule, max_iter=2).steps
    assert (first.weights == 1).all()
    assert_allclose(second.weights, 1 / (0.3 + abs(p.analysis @ first.x)))


def test_bands_of_one_row_are_irw_l1():
    p, epsilon = stripes(), 0.3
    rule = cr.CoL1(epsilon=epsilon, redundancy=1, start=1 / epsilon, bands=np.arange(p.n_terms))
    composite = cr.reweight(p, rule, max_iter=4)
    separable = cr.reweight(replace(p, lam=p.lam / epsilon), cr.LogSum(epsilon), max_iter=4)
    for ours, theirs in zip(composite.steps, separable.steps, strict=True):
        assert_allclose(ours.x, theirs.x, atol=1e-6)
        assert_allclose(epsilon * ours.weights, theirs.weights, atol=1e-5)


@given(seed=st.integers(0, 999), width=st.integers(1, 3), tail=st.floats(1, 8))
def test_algorithm_4_maximises_the_likelihood(seed, width, tail):
    rng = np.random.default_rng(seed)
    x = rng.standard_t(tail, (60, 1)) * rng.standard_normal((60, width))
    z = np.linalg.norm(x, axis=1)
    x = x @ [1, 1j] if width == 2 else x

    def likelihood(shape, epsilon):  # (75), (84), and their like for three coordinates
        normaliser = sum(np.log((shape - j) / epsilon) for j in range(1, width + 1))
        return normaliser - shape * np.log1p(z / epsilon).mean()

    state = update(cr.CoIRWL1(floor=0), x).state
    shapes = width + np.geomspace(1e-2, 1e3, 300)
    best = max(likelihood(shapes, e).max() for e in np.geomspace(1e-4, 1e2, 100) * z.max())
    assert likelihood(state["lambda"]["all"], state["epsilon"]["all"]) >= best - 1e-9


def test_complex_lambda_has_its_closed_form(rng):
    x = rng.standard_normal(20) + 1j * rng.standard_normal(20)
    q = np.log1p(abs(x) / 0.4).mean()
    state = update(cr.CoIRWL1(epsilon=0.4, offset=0), x).state
    assert state["lambda"]["all"] == pytest.approx(1.5 + 1 / q + np.sqrt(0.25 + q**-2), rel=1e-13)


def test_a_group_counts_its_coordinates():
    x, groups = np.array([3.0, 4, 1, 2]), [0, 0, 1, 2]
    rule = cr.CoL1(epsilon=0, bands={"a": slice(3), "b": [3]})
    assert_allclose(update(rule, x, groups=groups).weights, [3 / 6, 3 / 6, 1 / 2])
    state = update(cr.CoIRWL1(epsilon=1, offset=0), x, groups=groups).state
    shape = state["lambda"]["all"]
    assert 3 / (shape - 1) + 1 / (shape - 2) == pytest.approx(np.log1p([5, 1, 2]).sum())


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(("data", "gain"), [(1e-7, 1), (1e6, 1e-3)])
def test_defaults_are_free_of_units(rule, data, gain):
    p = stripes()
    scaled = replace(p, A=gain * p.A, y=data * p.y, lam=data**2 * p.lam, analysis=7 * p.analysis)
    ours, theirs = (cr.reweight(q, rule, max_iter=4) for q in (p, scaled))
    for one, other in zip(ours.steps, theirs.steps, strict=True):
        assert_allclose(other.x * gain / data, one.x, atol=1e-5)


def photograph():
    return pywt.data.camera().reshape(64, 8, 64, 8).mean(axis=(1, 3))[6:30, 20:44] / 255


def course(image, problem, rule, steps=8):
    return [snr(image, step.x) for step in cr.reweight(problem, rule, "fast", steps, 1e-2).steps]


@pytest.mark.parametrize("rule", RULES)
def test_defaults_hold_their_gain_over_l1(rule):
    image = photograph()
    p = measured(image, Wavelets(image.shape, ["db1", "db2"], undecimated=True), 0.4, 0.015)
    ours = course(image, p, rule)
    assert ours[-1] > max(ours) - 0.3
    assert ours[-1] > snr(image, cr.solve(p, solver="fast", tol=1e-2).x) + 5


def test_printed_co_l1_sinks():
    image = photograph()
    p = measured(image, Wavelets(image.shape, ["db1", "db2"], undecimated=True), 0.4, 0.03)
    printed = course(image, p, cr.CoL1(floor=0, **PRINTED), 5)
    assert printed[-1] < max(printed) - 2


@pytest.mark.parametrize("rule", RULES)
def test_the_floor_keeps_heavy_noise_from_flattening_the_image(rule):
    image = photograph()
    p = measured(image, Differences(image.shape), 1, 0.12)
    ours, low = course(image, p, rule), course(image, p, replace(rule, floor=0.1))
    assert ours[-1] > max(ours) - 0.3
    assert low[-1] < ours[-1] - 2


def test_the_first_step_spares_the_approximation_band():
    signal = pywt.data.ecg()[:256] / 100
    p = measured(signal, Wavelets(256, "db4", level=4, undecimated=True), 0.3, 0.02)
    weights = cr.CoL1().initial_weights(p)
    assert_allclose(10 * weights[:256], weights[-1])
    assert course(signal, p, cr.CoL1(), 3)[-1] > 15


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("level", [0.0, 3.0])
def test_flat_data_come_back(rule, level, solver):
    A = np.random.default_rng(0).standard_normal((5, 12))
    p = cr.Problem(A, A @ np.full(12, level), lam=0.01, analysis=Differences((3, 4)))
    r = cr.reweight(p, rule, solver)
    assert r.converged
    assert_allclose(r.x, level, atol=1e-7)


@pytest.mark.parametrize("rule", [cr.CoL1(epsilon=0), cr.CoIRWL1(floor=0)])
def test_the_printed_rules_pin_a_band_that_is_zero(rule):
    p = cr.Problem(np.eye(4), [5, 4, 0.01, -0.01], lam=0.1)
    r = cr.reweight(p, replace(rule, bands=list("aabb")), max_iter=3)
    assert r.parameters["band_weights"]["b"] == np.inf
    assert r.x[:2].min() > 3.9
    assert not r.x[2:].any()


def test_a_free_band_stays_free_and_everything_pickles():
    psi = stack(Wavelets((6, 5), "db1"), tv=Differences((6, 5)))
    p, base = replace(stripes(), analysis=psi), np.ones(psi.shape[0])
    base[psi.bands["db1/approx"]] = 0
    p, rule = pickle.loads(pickle.dumps((p, cr.CoIRWL1())))
    r = pickle.loads(pickle.dumps(cr.reweight(p, rule, max_iter=2, weights=base)))
    assert np.array_equal(r.weights == 0, base == 0)
    assert list(r.parameters["band_weights"]) == list(psi.bands)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cr.CoL1(epsilon=-1), "epsilon must be non-negative"),
        (lambda: cr.CoIRWL1(epsilon=[1, 0]), "epsilon must be positive"),
        (lambda: cr.CoIRWL1(epsilon=[1, 2, 3]), "there are 2 bands"),
        (lambda: cr.CoIRWL1(epsilon={"axis0": 1}), "names the bands"),
        (lambda: cr.CoIRWL1(offset=-1), "offset"),
        (lambda: cr.CoL1(floor=np.nan), "floor"),
        (lambda: cr.CoL1(redundancy=0), "redundancy"),
        (lambda: cr.CoL1(bands=[0, 1]), "one label for each term"),
        (lambda: cr.CoL1(bands={"a": slice(9)}), "row 9 is in 0"),
        (lambda: cr.CoL1(bands={"a": slice(None), "b": [3]}), "row 3 is in 2"),
        (lambda: cr.CoL1(bands={"a": [99]}), "among the 49 rows"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        cr.reweight(stripes(), make())


def test_a_group_across_bands_needs_bands_of_groups():
    p = replace(stripes(), groups=np.arange(49) % 25)
    with pytest.raises(ValueError, match="rows in two bands"):
        cr.reweight(p, cr.CoL1())
    r = cr.reweight(p, cr.CoL1(bands=["tv"] * 25), max_iter=2)
    assert list(r.parameters["band_weights"]) == ["tv"]


def test_plots_show_the_images_and_the_weights():
    r = cr.reweight(stripes(), cr.CoL1(), max_iter=2)
    truth = r.x.reshape(6, 5) / 0.9
    axes = plot_images({"Co-L1": r}, truth).axes
    assert [ax.get_title() for ax in axes] == ["truth", "Co-L1\n20.0 dB"]
    assert_allclose(axes[1].images[0].get_array(), r.x.reshape(6, 5))
    assert_allclose(plot_images(r).axes[0].lines[0].get_ydata(), r.x)
    assert plot_images(r.x * 1j, shape=(3, 5, 2)).axes[0].images[0].get_array().shape == (3, 5)
    (ax,) = plot_band_weights(r).axes
    assert [label.get_text() for label in ax.get_xticklabels()] == ["axis0", "axis1"]
    assert_allclose(ax.lines[0].get_ydata(), list(r.parameters["band_weights"].values()))
    with pytest.raises(ValueError, match="30 entries"):
        plot_images(r, shape=(4, 4))
    with pytest.raises(ValueError, match="CoL1 or CoIRWL1"):
        plot_band_weights(r.steps[0])
