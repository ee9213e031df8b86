"""The output folder: what is in it, and how a run goes on from it."""

import json
import shutil

import numpy as np
import pytest
import pyvista
from common import (
    CELLS,
    PULSE,
    ROCK,
    ROOT,
    UNIT,
    WORLD,
    as_dolfinx,
    assert_same_results,
    distance,
    one_and_three,
    scrambled,
    small_case,
)
from mpi4py import MPI

import tp_hdg_fenicsx as tp
from tp_hdg_fenicsx.case.mesh import DIMENSION

OUTPUT = {"snapshot_interval": 0.25, "receiver_extras": ["displacement", "acceleration"]}


@one_and_three
@pytest.mark.parametrize("cell", CELLS)
def test_vtk_reads_the_solutions_values(cell, folder):
    d = DIMENSION[cell]
    case = small_case(d, mesh=as_dolfinx(scrambled(cell, 2, 0.1)), method={"degree": int(cell != "hexahedron")})
    stress = np.arange(1.0, 3 * d - 2)
    initial = {"u": lambda x: x[::-1], "sigma": stress}
    simulation = tp.Simulation(case.replace(output={"snapshot_times": [0, 1]}, initial=initial))
    simulation.run(folder, quiet=True)
    reader = pyvista.get_reader(folder / "fields.xdmf")
    assert reader.time_values == [0, 1]
    first = reader.read()
    assert np.allclose(first["u"][:, :d], first.points[:, d - 1 :: -1])
    assert np.allclose(first["sigma"], [1, 3, 0, 3, 2, 0, 0, 0, 0] if d == 2 else [1, 6, 5, 6, 2, 4, 5, 4, 3])
    sizes = first.compute_cell_sizes()["Area" if d == 2 else "Volume"]
    assert sizes.min() > 0
    assert sizes.sum() == pytest.approx(1, rel=1e-2)
    reader.set_active_time_value(1)
    last = reader.read()
    # Just inside each small cell's first corner, the solution has the value that the file gives that corner.
    corners = last.cell_connectivity.reshape(last.n_cells, -1)
    inside = last.points[corners[:, 0]] * (1 - 2e-6) + 2e-6 * last.points[corners].mean(1)
    for field, values in simulation.evaluate(inside[:, :d]).items():
        if field != "sigma":
            stored = last[field].reshape(last.n_points, -1)[corners[:, 0], : values.shape[1]]
            assert np.abs(stored - values).max() < 1e-4 * np.abs(values).max()
    assert np.array_equal(tp.Results(folder).snapshot()["u"], last["u"])


@one_and_three
def test_only_our_own_files_are_overwritten(folder):
    tp.run(small_case(output=OUTPUT), folder, quiet=True)
    with pytest.raises(tp.CaseError, match="--overwrite"):
        tp.run(small_case(), folder)
    theirs = [folder / "notes.txt", folder / "receivers" / "field data.csv", folder / "fields" / "mine.h5"]
    for file in theirs:
        file.write_text("mine")
    WORLD.Barrier()
    with pytest.raises(tp.CaseError, match="in the way"):
        tp.run(small_case(receiver={"name": "field data", "position": [0, 0]}), folder, overwrite=True)
    tp.run(small_case(receiver=[]), folder, overwrite=True, quiet=True)
    ours = [folder / name for name in ("summary.json", "energy.csv", "checkpoint.h5")]
    assert {file for file in folder.rglob("*") if file.is_file()} == {*theirs, *ours}


@one_and_three
@pytest.mark.parametrize("integrator", ["crank-nicolson", "sdirk4"])
def test_a_run_goes_on_with_other_ranks_to_a_later_end(integrator, folder):
    case = small_case(output=OUTPUT, time={"integrator": integrator})
    if WORLD.rank == 0:
        tp.run(case.replace(time={"end": 0.6}), folder / "parts", comm=MPI.COMM_SELF, quiet=True)
    WORLD.Barrier()
    assert_same_results(
        tp.run(case, folder / "parts", resume=True, quiet=True), tp.run(case, folder / "whole", quiet=True)
    )


@one_and_three
def test_a_changed_case_cannot_resume(folder):
    tp.run(small_case(), folder, quiet=True)
    before = (folder / "energy.csv").read_text()
    for key, change in [
        ("material", {"material": tp.Material(**UNIT | {"permeability": 0.2000001})}),
        ("time.step", {"time": {"step": 0.04}}),
        ("mesh", {"mesh": {"upper": [1, 1.001]}}),
        ("mesh", {"mesh": {"lower": [0.125, 0], "upper": [1.125, 1]}}),
        ("boundary", {"boundary": {"where": "xmin", "heat": "insulated"}}),
        ("source", {"source": tp.Source(**dict(small_case().source[0]) | {"width": 0.2})}),
    ]:
        with pytest.raises(tp.CaseError, match=f"changed in {key}"):
            tp.run(small_case(**change), folder, resume=True)
    assert (folder / "energy.csv").read_text() == before


@pytest.mark.parametrize("key", ROCK)
def test_a_small_change_to_any_material_value_is_seen(key, folder):
    case = small_case(material=tp.Material(**ROCK), time={"end": 0.05})
    tp.run(case, folder, quiet=True)
    with pytest.raises(tp.CaseError, match="changed in material"):
        tp.run(case.replace(material=tp.Material(**ROCK | {key: ROCK[key] * (1 + 1e-8)})), folder, resume=True)


def test_a_wavelet_file_drives_a_run_and_its_change_is_seen(folder):
    def from_file(sign):
        times = np.linspace(0, 2, 801)
        np.savetxt(folder / "wavelet.txt", np.c_[times, sign * PULSE(times)])
        source = dict(small_case().source[0]) | {"wavelet": {"file": folder / "wavelet.txt"}}
        return small_case(source=source, method={"reference_time": 1 / (4 * np.pi)})

    named = tp.run(small_case(), folder / "named", quiet=True)
    assert distance(tp.run(from_file(1), folder / "read", quiet=True).trace("a"), named.trace("a")) < 1e-9
    with pytest.raises(tp.CaseError, match="changed in source"):
        tp.run(from_file(-1), folder / "read", resume=True)


def test_format_1_still_opens_and_resumes(folder):
    stored = shutil.copytree(ROOT / "tests" / "format-1", folder / "stored")
    case = tp.load_case(stored / "case.toml", ["time.end=0.6"])
    assert tp.Results(stored).snapshot_times == [0, 0.25]
    assert_same_results(tp.run(case, stored, resume=True, quiet=True), tp.run(case, folder / "whole", quiet=True))


def test_a_later_format_is_refused(folder):
    summary = tp.run(small_case(), folder, quiet=True).summary
    (folder / "summary.json").write_text(json.dumps(summary | {"format": 99}))
    with pytest.raises(tp.CaseError, match="later release"):
        tp.Results(folder)


@one_and_three
def test_a_solution_that_overflows_stops_and_keeps_its_rows(folder):
    source = tp.Source(position=[0.5, 0.5], force=[1, 0], wavelet=lambda t: 1e300 * (t > 0.52))
    with pytest.raises(tp.RunError, match="no longer finite"):
        tp.run(small_case(source=source), folder, quiet=True)
    assert tp.Results(folder).summary["status"] == "failed"
    assert len(tp.Results(folder).trace("a")["t"]) == 11
