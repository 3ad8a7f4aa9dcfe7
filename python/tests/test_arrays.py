import numpy as np
import pytest

import reprocs


def planted(frames=400, dim=300, rank=3):
    random = np.random.default_rng(1)
    clean = random.normal(size=(frames, rank)) @ random.normal(size=(rank, dim))
    return clean, 20.0 * (random.random(clean.shape) < 0.05)


def error(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


@pytest.mark.parametrize("dtype", [np.float32, np.float64, ">f8"])
def test_the_parts_are_found_with_no_settings(dtype, caplog):
    clean, outliers = planted()
    low_rank, sparse = reprocs.separate(np.asfortranarray(clean + outliers).astype(dtype))
    assert low_rank.dtype == sparse.dtype == np.dtype(dtype).newbyteorder("=")
    assert error(low_rank, clean) < 0.01 and np.array_equal(sparse != 0, outliers != 0)
    assert "rank=3" in caplog.text


def test_missing_entries_are_filled_and_the_shape_is_kept():
    clean, outliers = planted()
    is_missing = np.random.default_rng(2).random(clean.shape) < 0.05
    observed = np.where(is_missing, np.nan, clean + outliers).reshape(400, 15, 20)
    low_rank, sparse = reprocs.separate(observed, offline=True)
    assert error(low_rank, clean.reshape(observed.shape)) < 0.01 and not sparse[np.isnan(observed)].any()


def test_a_tracker_follows_a_change():
    clean, outliers = planted(900)
    clean[400:] += np.outer(np.sin(np.arange(500)), np.cos(np.arange(300))) * 0.5
    tracker = reprocs.Tracker((clean + outliers)[:200], K=2)
    assert (tracker.settings["rank"], tracker.settings["K"], tracker.basis.shape) == (3, 2, (300, 3))
    steps = [tracker.step(frame) for frame in (clean + outliers)[200:]]
    assert tracker.changes[0] == 500 and error(steps[450][0], clean[650]) < 0.01


def test_a_basis_can_be_given():
    clean, outliers = planted()
    basis = np.linalg.svd(clean, full_matrices=False)[2][:3].T
    assert error(reprocs.separate(clean + outliers, "synthetic", basis=basis, x_min=20, rank=3)[0], clean) < 1e-6


@pytest.mark.parametrize("method", ["altproj", "pcp", "rpca-gd", "grasta", "orpca"])
def test_a_rival_method_can_be_chosen(method, caplog):
    clean, outliers = planted(300, 100)
    low_rank, sparse = reprocs.separate((clean + outliers).astype(np.float32), method=method)
    assert error(low_rank, clean) < 0.1 and np.allclose(low_rank + sparse, clean + outliers, atol=1e-4)
    assert f"method={method}" in caplog.text


def test_late_entries_are_learned_and_the_model_has_low_rank(caplog):
    clean, outliers = planted(600, 90)
    observed = clean + outliers + 0.05 * np.random.default_rng(3).normal(size=clean.shape)
    observed[:300, :30] = np.nan
    model = reprocs.separate(observed.reshape(600, 9, 10), background="model")[0].reshape(clean.shape)
    assert error(model, clean) < 0.02 and np.linalg.matrix_rank(model) == 3
    assert "the paper's method" in caplog.text


def test_bad_input_is_named():
    clean = planted()[0]
    for request, kind, cause in [
        (lambda: reprocs.separate(clean + 1j), TypeError, "complex"),
        (lambda: reprocs.separate(clean[0]), ValueError, "shape"),
        (lambda: reprocs.separate(clean[:0]), ValueError, "shape"),
        (lambda: reprocs.separate(clean * np.inf), ValueError, "infinite"),
        (lambda: reprocs.separate(clean * 1e200), ValueError, "too large"),
        (lambda: reprocs.separate(clean, rnak=3), ValueError, "`rank`"),
        (lambda: reprocs.separate(clean, basis=np.eye(4)), ValueError, "basis"),
        (lambda: reprocs.separate(clean, method="pca"), ValueError, "altproj"),
        (lambda: reprocs.Tracker(clean, method="grasta"), ValueError, "separate"),
        (lambda: reprocs.Subtractor(method="pcp"), ValueError, "only s-ReProCS"),
        (lambda: reprocs.Tracker(clean).step(clean[0, :5]), ValueError, "5 entries"),
    ]:
        with pytest.raises(kind, match=cause):
            request()
