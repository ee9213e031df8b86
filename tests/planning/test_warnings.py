"""What the report warns of, and what it must not."""

from common import ROCK, small_case

import tp_hdg_fenicsx as tp


def test_the_papers_swapped_storage_gets_a_warning():
    swapped = tp.Material(**ROCK | {"a0": ROCK["c0"], "c0": ROCK["a0"]})
    assert "a0 and c0" in tp.Simulation(small_case(material=swapped)).describe()
    assert "a0 and c0" not in tp.Simulation(small_case(material=tp.Material(**ROCK))).describe()


def test_poor_resolution_gets_advice_that_serves():
    case = small_case(time={"step": 0.1})
    report = tp.Simulation(case).describe()
    assert "points a wavelength, and needs" in report
    step = float(report.split("use a step of ")[1].split()[0])
    assert (
        "Warning"
        not in tp.Simulation(
            case.replace(time={"step": step}, mesh={"cells": [12, 12]}, method={"degree": 4})
        ).describe()
    )
