"""`tp-hdg gradient`."""

import json

import numpy as np
import pytest
import pyvista
from common import finish

import tp_hdg_fenicsx as tp

CASE = """\
physics = "elastic"
mesh = { lower = [0, 0], upper = [1, 1], cells = [3, 3], cell_type = "quadrilateral" }
method = { degree = 2 }
time = { end = 1.2, step = 0.05, integrator = "laguerre", accuracy = 1e-2 }
material = [{ rho = 1.2, vp = 1.6, vs = { file = "vs.npy", lower = [0, 0], upper = [1, 1], scale = 2 } }]
receiver = [{ name = "a", position = [0.8, 0.6] }]
[[shot]]
name = "s"
start = [0.2, 0.2]
end = [0.2, 0.7]
count = 2
source = { force = [1, 0.5], wavelet = { type = "ricker", frequency = 2 } }
"""


def test_the_files_agree_with_each_other_and_with_python(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    np.save(tmp_path / "vs.npy", samples := np.random.default_rng(0).uniform(0.4, 0.45, (4, 5)))
    tp.run(tp.load_case(tmp_path / "case.toml", ["material.vp=1.7"]), tmp_path / "data", quiet=True)
    words = "tp-hdg", "gradient", "case.toml", "--observed", "data", "--output", "g", "--parameter", "1.vs", "vp"
    status, _, errors = finish(*words, "--set", "solver.shot_groups=2", ranks=2, cwd=tmp_path)
    assert (status, errors) == (0, "")

    wanted = tp.gradient(tp.load_case(tmp_path / "case.toml"), tmp_path / "data", ["vs", "vp"], quiet=True)
    summary = json.loads((tmp_path / "g" / "gradient.json").read_text())
    vs, vp = summary["derivatives"]
    assert (summary["misfit"], vp["absolute"]) == pytest.approx((wanted.misfit, wanted.material[0]["vp"]), rel=1e-6)
    by_sample = wanted.material[0]["vs"]
    assert np.load(tmp_path / "g" / vs["absolute_per_sample"]) == pytest.approx(by_sample, rel=1e-5)
    assert np.load(tmp_path / "g" / vs["relative_per_sample"]) == pytest.approx(samples * by_sample, rel=1e-5)
    grid = pyvista.read(tmp_path / "g" / "sensitivities.xdmf")
    weights = np.outer(*[np.array([1, 3, 3, 1]) / 24] * 2).ravel()  # Simpson's rule on each cell's lattice
    for name, total in (("vs_relative", vs["relative_sum"]), ("vp_absolute", vp["absolute"])):
        assert (grid[f"{name}_per_volume"].reshape(9, 16) @ weights).sum() == pytest.approx(total, rel=1e-6)
    assert (tmp_path / "g" / "sensitivities.png").read_bytes().startswith(b"\x89PNG")

    status, _, errors = finish(*words, cwd=tmp_path)
    assert status == 2 and "--overwrite" in errors
