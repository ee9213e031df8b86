"""Traces at a sampling of their own."""

import numpy as np
import pytest
from common import distance, one_and_three, small_case

import tp_hdg_fenicsx as tp

OUTPUT = {"receiver_interval": 0.003, "receiver_extras": ["displacement", "acceleration", "curl"]}


@pytest.fixture(scope="module")
def exact(tmp_path_factory):
    case = small_case(time={"integrator": "laguerre", "accuracy": 1e-8, "end": 1.5}, output=OUTPUT)
    return tp.run(case, tmp_path_factory.mktemp("exact"), quiet=True).trace("a")


@pytest.mark.parametrize(("integrator", "step"), [("crank-nicolson", 0.015), ("sdirk4", 0.06), ("chain6", 0.075)])
def test_rows_between_steps_are_as_good_as_those_on_them(integrator, step, exact, folder):
    case = small_case(time={"integrator": integrator, "step": step, "end": 1.5}, output=OUTPUT)
    between = tp.run(case, folder / "between", quiet=True).trace("a")
    on = tp.run(case.replace(output={"receiver_interval": None}), folder / "on", quiet=True).trace("a")
    stride = round(step / 0.003)
    assert between["t"] == pytest.approx(0.003 * np.arange(501))
    assert distance({key: values[::stride] for key, values in between.items()}, on) < 1e-9
    assert distance(between, exact) < 2 * distance(on, {key: values[::stride] for key, values in exact.items()}) < 0.1


@one_and_three
def test_a_resumed_run_keeps_its_sampling(folder):
    case = small_case(time={"integrator": "sdirk4"}, output=OUTPUT | {"receiver_interval": 0.07})
    tp.run(case.replace(time={"end": 0.6}), folder / "parts", quiet=True)
    with pytest.raises(tp.CaseError, match=r"changed in output\.receiver_interval"):
        tp.run(case.replace(output={"receiver_interval": None}), folder / "parts", resume=True)
    resumed = tp.run(case, folder / "parts", resume=True, quiet=True)
    assert distance(resumed.trace("a"), tp.run(case, folder / "whole", quiet=True).trace("a")) < 1e-9
    assert resumed.stream()[0].stats.delta == pytest.approx(0.07)
