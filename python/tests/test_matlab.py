"""The program's .mat files, against what SciPy and h5py write and read."""

import os
import subprocess

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import tifffile

pytestmark = pytest.mark.skipif("REPROCS" not in os.environ, reason="REPROCS does not name the program")

CLUTTER = {"name": "café", "options": {"rank": 2}, "none": np.zeros((0, 0)), "z": 1j, "imSize": [9, 10]}


def run(folder, arguments, status=0):
    command = [os.environ["REPROCS"], "separate", *arguments.split(), "--overwrite"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == status, done.stderr
    return done.stderr


def save(path, version, array):
    if version != "7.3":
        scipy.io.savemat(path, {**CLUTTER, "I": array}, do_compression=version == "7")
        return
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("I", data=array.T, compression="gzip")
        file.create_dataset("imSize", data=[[9.0], [10.0]])
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def planted():
    random = np.random.default_rng(1)
    clean = random.integers(0, 5, (90, 2)) @ random.integers(0, 5, (2, 120))
    return clean, clean + 80 * (random.random(clean.shape) < 0.03)


@pytest.mark.parametrize("version", ["6", "7", "7.3"])
@pytest.mark.parametrize("dtype", ["f8", "f4", "u1", "i1", "u2", "i2", "u4", "i4", "i8"])
def test_columns_are_frames_in_every_version_and_type(tmp_path, version, dtype):
    clean, given = planted()
    save(tmp_path / "in.mat", version, given.astype(dtype))
    assert "120 frames of 90 entries" in run(tmp_path, "in.mat --out l.mat --fg s.mat --masks m.mat")
    assert np.allclose(scipy.io.loadmat(tmp_path / "l.mat")["L"], clean, atol=1e-3)
    assert np.allclose(scipy.io.loadmat(tmp_path / "s.mat")["S"], given - clean, atol=1e-3)
    assert np.array_equal(scipy.io.loadmat(tmp_path / "m.mat")["mask"], 255 * (given != clean))


@pytest.mark.parametrize("planes", [(), (3,)])
@pytest.mark.parametrize("form", ["stack", "columns", "rows"])
def test_pictures_are_upright_and_outputs_have_the_inputs_shape(tmp_path, form, planes):
    scene = np.random.default_rng(2).integers(60, 120, (12, 17, *planes))
    film = np.repeat(scene[..., None], 25, axis=-1)
    film[2:4, 5:8, ..., 20] = 250
    arrange = {
        "stack": lambda array: array,
        "columns": lambda array: array.reshape(-1, 25, order="F"),
        "rows": lambda array: array.reshape(-1, 25, order="F").T,
    }[form]
    scipy.io.savemat(tmp_path / "in.mat", {"V": arrange(film).astype("u1")})
    flags = "--frame-size 17x12 --preset synthetic --rank 1"
    run(tmp_path, f"in.mat {flags} --out l.mat --fg s.npy --masks m.mat --plate p.tif --save-basis p.npy")
    sparse = film - scene[..., None]
    assert np.allclose(scipy.io.loadmat(tmp_path / "l.mat")["L"], arrange(film - sparse), atol=1e-3)
    assert np.allclose(np.load(tmp_path / "s.npy"), arrange(sparse), atol=1e-3)
    covered = sparse.reshape(12, 17, -1, 25).any(axis=2)
    assert np.array_equal(scipy.io.loadmat(tmp_path / "m.mat")["mask"], arrange(255 * covered))
    assert np.array_equal(tifffile.imread(tmp_path / "p.tif"), scene)
    assert np.allclose(abs(np.load(tmp_path / "p.npy")[:, 0]), scene.ravel(order="F") / np.linalg.norm(scene.ravel()))
    run(tmp_path, f"in.mat {flags} --basis p.npy --fg again.npy")
    assert np.allclose(np.load(tmp_path / "again.npy"), arrange(sparse), atol=1e-3)


def test_a_npy_keeps_its_shape_in_a_mat(tmp_path):
    clean, given = planted()
    np.save(tmp_path / "y.npy", given.T)
    run(tmp_path, "y.npy --out l.mat")
    assert np.allclose(scipy.io.loadmat(tmp_path / "l.mat")["L"], clean.T, atol=1e-3)


def test_a_variable_can_be_named_and_bad_files_name_their_cause(tmp_path):
    given = planted()[1].astype(float)
    scipy.io.savemat(tmp_path / "in.mat", {"big": given, "small": given[:50, :60]})
    assert "60 frames of 50 entries" in run(tmp_path, "in.mat --variable small --out l.mat")
    assert "has big, small" in run(tmp_path, "in.mat --variable M --out l.mat", 1)
    (tmp_path / "in.mat").write_bytes((tmp_path / "in.mat").read_bytes()[:5000])
    assert "in.mat: it is cut short" in run(tmp_path, "in.mat --out l.mat", 1)
    for variables, options, cause in [
        ({"M": scipy.sparse.csc_matrix(given), "imSize": [9, 10]}, {}, "its largest variable is no array"),
        ({"data": {"M": given}}, {}, "it holds no array of numbers"),
        ({"M": given}, {"format": "4"}, "save it with -v7"),
        ({"M": np.zeros((3, 3, 2, 5))}, {}, "its shape is [3, 3, 2, 5]"),
    ]:
        scipy.io.savemat(tmp_path / "in.mat", variables, **options)
        assert cause in run(tmp_path, "in.mat --out l.mat", 1)
