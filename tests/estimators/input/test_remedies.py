"""Each remedy that a message about input names, works.

A case is words of the message, a call that gets it, and calls that follow its advice.
Those must give finite numbers and no warning, which pytest would turn into an error.
"""

import datetime

import numpy as np
import pytest
from scipy.linalg import polar
from scipy.spatial import transform

from sksym import (
    ClipEigenvalues,
    LogEuclideanTransformer,
    ManifoldInterpolator,
    NearestMeanClassifier,
    PrincipalSubspace,
    Recenter,
    SampleCovariance,
    TangentTransformer,
    image,
    karcher_mean,
    spaces,
)
from sksym.spaces import Euclidean, Product, Quaternion

pd = pytest.importorskip("pandas")
RNG = np.random.default_rng(0)
EPOCHS, SNAPSHOTS = RNG.normal(size=(6, 3, 20)), RNG.normal(size=(6, 20, 1)) * [1, 2, 3]
WAVES = EPOCHS + 1j * EPOCHS[::-1]
SPD, HERMITIAN = (a @ a.conj().swapaxes(1, 2) / 20 for a in (EPOCHS, WAVES))
SINGULAR = SampleCovariance().fit_transform(CENTRED := EPOCHS - EPOCHS.mean(1)[:, None])
INDEFINITE = SINGULAR - 1e-6 * np.eye(3)
SKEWED = SPD + 0.01 * np.tri(3)
FIELD = SPD.reshape(2, 3, 3, 3)
COMPONENTS = SPD[:, *np.triu_indices(3)]
BASES = np.eye(7, 2) + 0.1 * RNG.normal(size=(6, 7, 2))
VECTORS = 0.3 * RNG.normal(size=(6, 3)) + [0, 0, 0.7]
DIRECTIONS = VECTORS / np.linalg.norm(VECTORS, axis=1)[:, None]
TURNS = transform.Rotation.from_rotvec(VECTORS)
ROTATIONS, QUATERNIONS = TURNS.as_matrix(), TURNS.as_quat()
JOINTS = np.stack([QUATERNIONS, QUATERNIONS[::-1]])
POSES = np.tile(np.eye(4), (6, 1, 1))
POSES[:, :3] = np.dstack([ROTATIONS, VECTORS])
POSE_ROWS = np.c_[VECTORS, QUATERNIONS]
SMALL_STEPS = POSES.copy()
SMALL_STEPS[:, :3, 3] *= 1e-5
MINKOWSKI = np.diag([-1.0, 1, 1, 1])
BEYOND = np.diag([4.0, -1, 1, 1])[None]
HALF_TURN = np.diag([1.0, -1, -1])[None]
DAYS = pd.date_range("2024-03-01", periods=2)
NAN = np.array([1.0, np.nan, 3])


def mean(values, space="auto", **options):
    return lambda: karcher_mean(
        values() if callable(values) else values, space=space, **options
    )


def fit(sites, queries=None, values=(0, 1)):
    model = ManifoldInterpolator()
    return lambda: model.fit(sites, values).predict(
        sites if queries is None else queries
    )


def run(model, values, **options):
    return lambda: model.fit_transform(values, **options)


def centres(values, **options):
    model = NearestMeanClassifier(**options)
    return lambda: model.fit(values, np.arange(len(values)) % 2).means_


def clipped(values):
    return mean(run(ClipEigenvalues(), values))


def shrunk(epochs):
    return mean(run(SampleCovariance(0.1), epochs))


def hermitian_part(matrices):
    return (matrices + matrices.conj().swapaxes(1, 2)) / 2


def unpacked(rows):
    return image.from_components(rows, "fsl")


def features():
    return TangentTransformer().fit(SPD)


WARNINGS = [
    (
        "'sphere' for directions",
        mean(DIRECTIONS),
        mean(DIRECTIONS, "sphere"),
        mean(DIRECTIONS, "euclidean"),
    ),
    (
        "'quaternion' for rotations",
        mean(QUATERNIONS.round(2)),
        mean(QUATERNIONS.round(2), "quaternion"),
    ),
    (
        "flattened symmetric",
        mean(SPD.reshape(6, 9)),
        mean(SPD.reshape(6, 9), "spd"),
        mean(SPD.reshape(6, 9), "fixed_signature"),
    ),
    (
        "flattened rotations",
        mean(ROTATIONS.reshape(6, 9)),
        mean(ROTATIONS.reshape(6, 9), "rotation"),
    ),
    (
        "flattened poses",
        mean(POSES.reshape(6, 16)),
        mean(POSES.reshape(6, 16), "rigid"),
    ),
    (
        "columns 3:7",
        mean(POSE_ROWS),
        mean(POSE_ROWS[:, 3:7], "quaternion"),
        mean(POSE_ROWS, Product([Euclidean(3), Quaternion()])),
    ),
    ("one symmetric 3×3", mean(SPD[0]), mean([SPD[0]])),
    (
        "basis of a subspace",
        mean(JOINTS),
        mean(JOINTS[:, 0], "quaternion"),
        mean(JOINTS, "grassmann"),
    ),
    ("small translations", mean(SMALL_STEPS), mean(SMALL_STEPS, "rigid")),
    (
        "only by rounding",
        lambda: LogEuclideanTransformer().fit(INDEFINITE),
        clipped(INDEFINITE),
        shrunk(CENTRED),
        run(TangentTransformer("fixed_signature", reference=0), INDEFINITE[:1]),
    ),
    (
        "mean of one sample",
        run(TangentTransformer(reference="karcher"), SPD[:1]),
        run(TangentTransformer(reference="karcher"), SPD[:2]),
        run(TangentTransformer(reference="origin"), SPD[:1]),
    ),
    (
        "single point",
        lambda: Recenter().fit(SPD).transform(SPD[:1], [1]),
        lambda: Recenter().fit(SPD).transform(SPD[:2], [1, 1]),
        lambda: (
            Recenter().fit(SPD).partial_fit(SPD[:1], groups=[1]).transform(SPD[:1], [1])
        ),
    ),
    (
        "by one rotation first",
        run(Recenter("sphere"), [[-0.8, 0.6, 0], [-0.8, -0.6, 0]]),
        run(Recenter("sphere"), [[0.6, 0.8, 0], [-0.6, 0.8, 0]]),
    ),
]
SHAPES = [
    (
        "Pass their as_quat",
        mean(TURNS, "quaternion"),
        mean(TURNS.as_quat(), "quaternion"),
        mean(TURNS),
    ),
    ("are quaternions", mean(QUATERNIONS, "rotation"), mean(QUATERNIONS, "quaternion")),
    (
        r"Product\(\[Euclidean\(3\), Quaternion\(\)\]\)",
        mean(POSE_ROWS, "rigid"),
        mean(POSE_ROWS, Product([Euclidean(3), Quaternion()])),
    ),
    ("one matrix, not a stack", mean(SPD[0], "spd"), mean([SPD[0]], "spd")),
    (
        "If that is one matrix",
        mean(BASES[0], "grassmann"),
        mean([BASES[0]], "grassmann"),
    ),
    (
        "from_euler or from_rotvec",
        mean(DIRECTIONS, "rotation"),
        mean(DIRECTIONS, "sphere"),
        mean(TURNS, "rotation"),
    ),
    (
        "6 components",
        mean(COMPONENTS[:5], "spd"),
        mean(unpacked(COMPONENTS[:5]), "spd"),
    ),
    (
        "image of six components",
        mean(COMPONENTS.reshape(1, 2, 3, 6)),
        lambda: image.zoom(unpacked(COMPONENTS.reshape(1, 2, 3, 6)), 2),
    ),
    (
        "several bases or vectors",
        mean(BASES[:, None]),
        mean(BASES[:, None], "grassmann"),
        mean(JOINTS[:, None], "quaternion"),
        lambda: image.gaussian_filter(FIELD, 1),
    ),
    (
        "need space='grassmann'",
        mean(BASES, "spd"),
        mean(BASES, "grassmann"),
        shrunk(EPOCHS),
    ),
    (r"poses \[R p\]", mean(POSES[:, :3]), mean(POSES[:, :3], "rigid")),
    ("Transpose each, as", mean(BASES.swapaxes(1, 2)), mean(BASES)),
    (
        "Transpose each, so",
        lambda: TangentTransformer().fit(BASES).transform(BASES.swapaxes(1, 2)),
        run(TangentTransformer(), BASES),
    ),
    ("rows are unit vectors", mean(JOINTS[:, :2]), mean(JOINTS[:, 0], "quaternion")),
    ("rows are unit vectors", mean(JOINTS[:, :4]), mean(JOINTS[:, 0], "quaternion")),
    (
        "points of that size",
        lambda: features().transform(SPD[:, :2, :2]),
        lambda: features().transform(SPD),
    ),
    (
        "position as the last column",
        mean(POSES[:, :, :3], "rigid"),
        mean(POSES[:, :3], "rigid"),
    ),
    (
        "X is 1-D. Reshape",
        run(TangentTransformer(), VECTORS[:, 0]),
        run(TangentTransformer(), VECTORS[:, :1]),
    ),
    (
        "stack of those",
        lambda: features().inverse_transform(SPD),
        lambda: features().inverse_transform(features().transform(SPD)),
    ),
    (
        r"passed as \[X\]",
        run(SampleCovariance(), EPOCHS[0]),
        run(SampleCovariance(), [EPOCHS[0]]),
    ),
    (
        "Transform it separately",
        run(SampleCovariance(), [EPOCHS, EPOCHS[:2]]),
        run(SampleCovariance(), [EPOCHS[:2]]),
    ),
    ("Pass at least one", mean(SPD[:0]), mean(SPD[:1])),
]
POINTS = [
    (
        "both symmetric and rotations",
        mean(HALF_TURN),
        mean(HALF_TURN, "rotation"),
        mean(HALF_TURN, "fixed_signature"),
    ),
    ("'rigid' for poses", mean(POSES), mean(POSES, "rigid")),
    (
        "MatrixGroup",
        mean(2 * ROTATIONS),
        mean(2 * ROTATIONS, spaces.MatrixGroup()),
        mean(2 * ROTATIONS, "euclidean"),
    ),
    (
        "polar factor",
        mean(ROTATIONS.round(2), "rotation"),
        mean([polar(r)[0] for r in ROTATIONS.round(2)], "rotation"),
        mean(ROTATIONS.round(2), spaces.MatrixGroup()),
    ),
    (
        "Flip the sign",
        mean(-ROTATIONS, "rotation"),
        mean(-ROTATIONS * [-1, 1, 1], "rotation"),
    ),
    ("Transpose it if", mean(POSES.swapaxes(1, 2), "rigid"), mean(POSES, "rigid")),
    (r"\(A \+ A.T\) / 2", mean(SKEWED, "spd"), mean(hermitian_part(SKEWED), "spd")),
    (
        "not Hermitian",
        mean(HERMITIAN + SKEWED),
        mean(hermitian_part(HERMITIAN + SKEWED)),
    ),
    ("clipping does not", clipped(SKEWED), clipped(hermitian_part(SKEWED))),
    ("Repair it with", mean(SINGULAR), clipped(SINGULAR), shrunk(CENTRED)),
    (
        "Repair it with",
        mean(SINGULAR + 0j),
        clipped(SINGULAR + 0j),
        shrunk(CENTRED + 0j),
    ),
    ("cannot be mixed", mean([*-SPD, SPD[0]]), clipped([*INDEFINITE, SPD[0]])),
    (
        "need space='hermitian'",
        mean(HERMITIAN, "spd"),
        mean(HERMITIAN, "hermitian"),
        mean(HERMITIAN.real, "spd"),
    ),
    ("fewer columns", mean(SNAPSHOTS), mean(run(PrincipalSubspace(1), SNAPSHOTS))),
    (
        "divide each row",
        mean(VECTORS, "sphere"),
        mean(DIRECTIONS, "sphere"),
        mean(VECTORS, "euclidean"),
    ),
    (
        "zero vector",
        mean([[0, 0, 0], *DIRECTIONS], "sphere"),
        mean(DIRECTIONS, "sphere"),
    ),
    (
        "in no group",
        mean([SINGULAR[0], *SPD], spaces.MatrixGroup()),
        mean(SPD, spaces.MatrixGroup()),
    ),
    (
        "leave it unset",
        mean(SPD, spaces.MatrixGroup(form=np.eye(3))),
        mean(SPD, spaces.MatrixGroup()),
    ),
    (
        "another reference",
        run(LogEuclideanTransformer(MINKOWSKI), BEYOND),
        run(LogEuclideanTransformer(0), BEYOND),
    ),
    (
        "Stay nearer",
        lambda: features().inverse_transform(np.full((1, 6), 1e4)),
        lambda: features().inverse_transform(np.ones((1, 6))),
    ),
    (
        "that log returns",
        lambda: spaces.SPD().exp(SPD[0], SKEWED),
        lambda: spaces.SPD().exp(SPD[0], spaces.SPD().log(SPD[0], SPD)),
    ),
    ("one vector", shrunk([np.ones((3, 1)), *EPOCHS]), shrunk(EPOCHS)),
    ("Scale it down", shrunk(1e160 * EPOCHS), shrunk(1e100 * EPOCHS)),
    (
        "Check its units",
        lambda: Recenter().fit(1e-200 * SPD).transform(1e200 * SPD),
        lambda: Recenter().fit(1e-200 * SPD).transform(2e-200 * SPD),
    ),
    ("or fill it in", mean(NAN), mean(NAN[::2]), mean(np.nan_to_num(NAN))),
]
OPTIONS = [
    (r"SPD\(n=...\)", lambda: spaces.SPD().origin, lambda: spaces.SPD(n=2).origin),
    (
        "Use FixedSignature",
        lambda: spaces.Lorentzian([1, 1]).origin,
        lambda: spaces.FixedSignature([1, 1]).origin,
    ),
    (
        "Pass the form=",
        mean(ROTATIONS, spaces.MatrixGroup(retraction="cayley")),
        mean(ROTATIONS, spaces.MatrixGroup(form=np.eye(3), retraction="cayley")),
        mean(ROTATIONS, spaces.MatrixGroup(retraction="exp")),
    ),
    (
        "positive-definite array",
        mean(BASES, spaces.Grassmann(inner_product=np.tri(7))),
        mean(BASES, spaces.Grassmann(inner_product=np.eye(7))),
    ),
    (
        "Use metric='geodesic'",
        centres(SPD, metric="chordal"),
        centres(SPD, metric="geodesic"),
    ),
    ("Leave it as None", centres(SPD, rank=1), centres(SPD, rank=None)),
    (
        "Pass metric='chordal'",
        centres(BASES, rank=1),
        centres(BASES, rank=1, metric="chordal"),
    ),
    (
        "Lower it",
        centres(BASES, rank=7, metric="chordal"),
        centres(BASES, rank=6, metric="chordal"),
    ),
    (
        "Use output='vector'",
        lambda: TangentTransformer(output="matrix").set_output(transform="pandas"),
        run(TangentTransformer(output="vector").set_output(transform="pandas"), SPD),
    ),
    (
        "one weight for each",
        mean(SPD, sample_weight=[1, 2]),
        mean(SPD, sample_weight=range(6)),
    ),
    (
        "sum positive",
        mean(SPD[:2], sample_weight=[1, -1]),
        mean(SPD[:2], sample_weight=[2, -1]),
    ),
]
YEARS = np.array([1, 2], "m8[Y]")
PERIODS = DAYS.to_period("D")
FAR_APART = np.array([np.datetime64("3000-01-01"), np.datetime64(1, "ns")], object)
SITES = [
    (
        "tangent transformer first",
        fit(SPD[:2]),
        lambda: fit(features().transform(SPD[:2]))(),
    ),
    (
        r"X.reshape\(1, -1\)",
        fit(np.eye(2), np.eye(2)[0]),
        fit(np.eye(2), np.eye(2)[0].reshape(1, -1)),
    ),
    ("one value for each row", fit([0, 1, 2]), fit([0, 1, 2], values=[3, 4, 6])),
    (
        "Convert the queries",
        fit(DAYS, DAYS.tz_localize("UTC")),
        fit(DAYS),
        fit(DAYS.tz_localize("UTC")),
    ),
    (
        "each coordinate its own",
        fit(pd.DataFrame({"x": list(np.eye(2))})),
        fit(pd.DataFrame(np.eye(2))),
    ),
    ("weeks to femtoseconds", fit(YEARS), fit(YEARS.astype("m8[D]"))),
    ("to one kind", fit([DAYS[0], 3.0]), fit(DAYS)),
    ("coarser unit", fit(FAR_APART), fit([time.astype("M8[s]") for time in FAR_APART])),
    ("to_timestamp", fit(PERIODS), fit(PERIODS.to_timestamp())),
    (
        "times of day to durations",
        fit([datetime.time(1), datetime.time(2)]),
        fit(pd.to_timedelta([1, 2], "h")),
    ),
    (r"astype\(float\)", fit(["0", "1"]), fit(np.array(["0", "1"]).astype(float))),
]
CASES = [(UserWarning, *case) for case in WARNINGS] + [
    (ValueError, *case) for case in SHAPES + POINTS + OPTIONS + SITES
]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case[1])
def test_the_remedy_works(case):
    kind, words, mistake, *remedies = case
    with (pytest.warns if kind is UserWarning else pytest.raises)(kind, match=words):
        mistake()
    for remedy in remedies:
        assert np.isfinite(np.asarray(remedy())).all()
