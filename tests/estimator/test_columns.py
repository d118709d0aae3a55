"""Columns of dates, durations, text and categories."""

import datetime as dt
import pickle
import warnings
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import KFold, cross_val_score

from skgeorge import GaussianProcessRegressor, kernels

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
G, N, RNG = GaussianProcessRegressor, 70, np.random.default_rng(0)
HOURS, CODES, SIZE = RNG.integers(0, 2400, N), RNG.integers(0, 3, N), RNG.normal(size=N)
SPANS = [dt.timedelta(hours=int(x)) for x in HOURS]
WHEN = [dt.datetime(2021, 2, 1) + span for span in SPANS]
DAYS = (dt.date(2021, 2, 1) - dt.date(1970, 1, 1)).days + HOURS / 24
SITES = np.array(["north", "east", "west"])[CODES].tolist()
COLUMNS = {"when": WHEN, "site": SITES, "size": SIZE}
FRAME = pd.DataFrame(COLUMNS)
y = np.sin(HOURS / 300) + CODES + SIZE + 0.1 * RNG.normal(size=N)
LIBRARIES = [pd.DataFrame, pl.DataFrame, pa.table]


def rows_of(frame):
    return G(kernels.ExpKernel(), alpha=1.0, optimizer=None).fit(frame, y).X_train_


def forms_of_dates():
    zoned = [x.replace(tzinfo=dt.UTC).astimezone(ZoneInfo("Europe/Oslo")) for x in WHEN]
    for library in LIBRARIES:
        yield from (library({"t": each}) for each in (WHEN, zoned))
    for unit in ("s", "ms", "us", "ns"):
        frame = pd.DataFrame({"t": pd.Series(zoned).dt.as_unit(unit)})
        yield from (frame, frame.astype(object), pa.Table.from_pandas(frame))
        yield frame.convert_dtypes(dtype_backend="pyarrow")
        yield np.array(WHEN, f"datetime64[{unit}]")[:, None]
    periods = pd.DataFrame({"t": pd.Series(WHEN).dt.to_period("h")})
    yield from (periods, periods.astype(object), pa.Table.from_pandas(periods))
    yield from ([[x] for x in WHEN], [[np.datetime64(x)] for x in WHEN])


def test_dates_are_days_since_1970_in_any_library_unit_and_zone():
    for frame in forms_of_dates():
        assert_array_equal(rows_of(frame)[:, 0], DAYS // 1 + HOURS % 24 / 24)


@pytest.mark.parametrize("library", LIBRARIES)
def test_whole_dates_durations_and_booleans(library):
    columns = {"day": [x.date() for x in WHEN], "span": SPANS, "flag": CODES > 0}
    expected = np.column_stack([DAYS // 1, HOURS / 24, CODES > 0])
    assert_allclose(rows_of(library(columns)), expected, rtol=1e-15)


def test_a_period_is_its_start():
    months = pd.DataFrame({"t": pd.period_range("1969-12", periods=N, freq="M")})
    assert rows_of(months)[:4, 0].tolist() == [-31, 0, 31, 59]


def forms_of_the_frame():
    yield from (library(COLUMNS) for library in LIBRARIES[1:])
    for levels in (["west", "north", "east"], ["unused", "east", "west", "north"]):
        frame = FRAME.assign(site=pd.Categorical(SITES, levels))
        yield from (frame, pa.Table.from_pandas(frame))
        yield pl.DataFrame(COLUMNS).cast({"site": pl.Enum(levels)})
    yield pl.DataFrame(COLUMNS).cast({"site": pl.Categorical})
    yield FRAME.assign(site=np.array(["z", "é", "A"])[CODES])
    yield FRAME.assign(site=pd.Categorical(np.array([10, 30, 20])[CODES]))
    yield from (
        FRAME.astype({"site": object}),
        FRAME.to_numpy(),
        FRAME.to_numpy().tolist(),
    )


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"mean": "linear"},
        {"solver": "vecchia", "n_neighbors": 20},
        {"kernel": "search"},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:.*(Vecchia|neighbors)")
def test_one_answer_for_any_library_order_or_spelling(settings):
    gp = G("auto", random_state=0).set_params(**settings)
    expected = gp.fit(FRAME, y).predict(FRAME, True)
    assert np.std(expected[0] - y) < 0.15
    for frame in forms_of_the_frame():
        assert_allclose(gp.fit(frame, y).predict(frame, True), expected, 1e-6, 1e-8)


def test_the_model_is_the_kernel_on_days_and_codes():
    gp = G("auto").fit(FRAME, y)
    assert {k: v.tolist() for k, v in gp.categories_.items()} == {
        "site": ["east", "north", "west"]
    }
    assert gp.categories_["site"][gp.X_train_[:, 1].astype(int)].tolist() == SITES
    assert isinstance(gp.kernel_.k1.k2, kernels.CategoricalKernel)
    assert_allclose(gp.kernel_(FRAME), gp.kernel_(gp.X_train_))
    plain = G(gp.kernel_, mean="constant", optimizer=None).fit(gp.X_train_, y)
    assert plain.categories_ == {}
    new, rows = FRAME[:3].assign(site=["moon", "sun", "moon"]), gp.X_train_[:3].copy()
    rows[:, 1] = -5, 9, -5
    for model in (gp, pickle.loads(pickle.dumps(gp))):
        for ours, theirs in zip(
            model.predict(new, return_cov=True), plain.predict(rows, return_cov=True)
        ):
            assert_allclose(ours, theirs, 1e-6)
    assert not gp.predict_gradient(FRAME)[:, 1].any() and gp.feature_importances_.all()
    assert "correlation between levels of site" in gp.summary()["meaning"]


def test_a_fold_may_meet_a_new_level():
    frame = FRAME.assign(site=["rare", *SITES[1:]])
    assert cross_val_score(G("auto"), frame, y, cv=KFold(3)).min() > 0.8


def test_partial_fit_adds_a_level():
    order = np.argsort(CODES != 0, kind="stable")  # "north" comes first
    frame, targets = FRAME.iloc[order], y[order]
    kernel = kernels.ExpKernel(1e3, axes="when") * kernels.CategoricalKernel(
        axes="site"
    )
    whole, parts = (G(kernel, alpha=0.1, optimizer=None, mean="linear") for _ in "ab")
    parts.fit(frame[:15], targets[:15]).partial_fit(frame[15:], targets[15:])
    assert parts.categories_["site"].tolist() == ["north", "east", "west"]
    assert_allclose(
        parts.predict(FRAME, True), whole.fit(FRAME, y).predict(FRAME, True)
    )


def test_a_linear_mean_has_an_intercept_for_each_level():
    kernel = (
        kernels.ExpKernel(axes="size") * kernels.EmptyKernel() + kernels.WhiteKernel()
    )
    gp = G(kernel, mean="linear", optimizer=None).fit(FRAME, y)
    dummies = np.eye(3)[gp.X_train_[:, 1].astype(int)]
    design = np.column_stack([DAYS - DAYS.mean(), dummies, SIZE])
    slope, *intercepts, other = np.linalg.lstsq(design, y, None)[0]
    middle = np.mean(intercepts)
    expected = [middle - slope * DAYS.mean(), slope, *(intercepts - middle), other]
    assert_allclose(gp.mean_coef_, expected)
    assert_allclose(gp.predict_gradient(FRAME[:1]), [[slope, 0, other]])
    table = gp.summary()
    assert table["meaning"][-3:] == [
        "offset of site = north",
        "offset of site = west",
        "slope of size",
    ]
    mixing = np.array([0, 2, -1, -1, 0]) / 3
    variance = mixing @ np.linalg.inv(design.T @ design) @ mixing
    assert table["std"][-4] == pytest.approx(variance**0.5)
    with pytest.warns(UserWarning, match="'site' has a level .* 'moon'.*average"):
        found = gp.predict(FRAME[:1].assign(site="moon"), True)[0]
    assert_allclose(found, middle + design[0, [0, 4]] @ [slope, other])


@pytest.mark.parametrize("kernel", ["auto", "search"])
def test_categories_alone(kernel):
    gp = G(kernel).fit(FRAME[["site"]], CODES + 0.1 * SIZE)
    assert_allclose(gp.predict(FRAME[["site"]]), CODES, atol=0.1)


@pytest.mark.parametrize(
    "kernel",
    [None, kernels.ExpKernel(), kernels.WarpedKernel(warp=np.sin, axes="site")],
    ids=str,
)
def test_other_kernels_cannot_read_categories(kernel):
    with pytest.raises(ValueError, match=r"Column 'site' of X holds text.*Categorical"):
        G(kernel).fit(FRAME, y)


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("name", ["when", "site"])
def test_a_missing_value_is_placed(library, name):
    columns = COLUMNS | {name: [*COLUMNS[name][:-1], None]}
    with pytest.raises(
        ValueError, match=rf"'{name}' of X has a missing .* row {N - 1}"
    ):
        G("auto").fit(library(columns), y)


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%d/%m/%Y", "%d %b %Y", "%b %d, %Y %H:%M"]
)
def test_text_that_looks_like_dates_is_refused(form):
    frame = FRAME.assign(when=[x.strftime(form) for x in WHEN])
    with pytest.raises(ValueError, match=r"'when' of X .* looks like dates.*Parse"):
        G("auto").fit(frame, y)


@pytest.mark.parametrize(
    ("values", "message", "is_categorical"),
    [
        (
            [f"{x:.3f}" for x in SIZE],
            "numbers as text, and is read as numbers",
            False,
        ),
        ([f"${x:,}" for x in 1000 * CODES], "looks like numbers", True),
        (["n/a", *(f"{x:.1f}" for x in SIZE[1:])], "looks like numbers", True),
        ([str(x) for x in CODES], "looks like numbers", True),
        ([f"car {i}" for i in range(N)], "unique identifiers", True),
    ],
)
def test_doubtful_text_is_pointed_out(values, message, is_categorical):
    with pytest.warns(UserWarning, match=f"Column 'size' of X .*{message}"):
        gp = G("auto").fit(frame := FRAME.assign(size=values), y)
    assert ("size" in gp.categories_) == is_categorical
    assert np.isfinite(gp.predict(frame[:2], True)).all()


@pytest.mark.parametrize("dtype", ["category", str])
def test_labels_that_are_numbers_stay_numbers_for_a_kernel_that_needs_them(dtype):
    with pytest.warns(UserWarning, match="is read as numbers"):
        assert_array_equal(
            rows_of(pd.DataFrame({"a": CODES}).astype(dtype))[:, 0], CODES
        )


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("when", DAYS, "numbers, and it held dates"),
        ("when", SPANS, "durations, and it held dates"),
        ("site", CODES, "numbers, and it held categories"),
        ("size", SITES, "text, such as .* read as numbers"),
        ("size", WHEN, "dates, and it held numbers"),
    ],
)
def test_a_column_keeps_its_kind(name, values, message):
    gp = G("auto", optimizer=None).fit(FRAME, y)
    with pytest.raises(ValueError, match=f"Column '{name}' of X holds {message}"):
        gp.predict(FRAME.assign(**{name: values}))


def test_labels_in_another_type_are_no_new_levels():
    gp = G("auto", optimizer=None).fit(FRAME.assign(site=pd.Categorical(CODES)), y)
    with pytest.raises(ValueError, match="'site' of X has the level 0 in another type"):
        gp.predict(FRAME.assign(site=CODES.astype(str)))


def test_partial_fit_says_that_it_ignores_a_column_that_had_one_level():
    gp = G("auto").fit(FRAME[CODES == 0], y[CODES == 0])
    with pytest.warns(UserWarning, match="'site' was constant in training, at 'north'"):
        gp.partial_fit(FRAME[CODES > 0], y[CODES > 0])


def test_a_slope_across_labels_is_pointed_out():
    kernel = kernels.CoregionKernel([0, 1, 2]) + kernels.WhiteKernel()
    with pytest.warns(UserWarning, match="column 0 as labels.*slope"):
        G(kernel, mean="linear", optimizer=None).fit(CODES[:, None], y)


def test_a_lazy_frame_is_refused():
    with (
        pytest.raises(TypeError, match="Collect"),
        warnings.catch_warnings(action="ignore"),
    ):
        G("auto").fit(pl.LazyFrame(COLUMNS), y)
