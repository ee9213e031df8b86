"""Runs vertical forces and vertical receivers in Deepwave, in a gridded elastic model with its PML on all sides.

python benchmarks/deepwave_peer.py TASK.npz ANSWER.npz

gradients.py writes the task. If that has observed traces, the answer has the misfit's gradient beside the traces.
Positions are (depth, x) from the model's first sample. They must lie on nodes, which costs Deepwave least.
"""

import math
import sys
from types import SimpleNamespace

import deepwave
import numpy as np
import torch

KEYS = ("vp", "vs", "rho")
BAND = 4  # times the Ricker wavelet's frequency. Its spectrum is 1e-5 of its peak there


def interpolation(count, spacing, places):
    """The matrix from samples to some places. It is linear between them, and beyond them the last values hold."""
    return torch.tensor(np.array([np.interp(places, spacing * np.arange(count), row) for row in np.eye(count)]).T)


def clock(task, steps):
    """The wavelet at each step, and the matrix from the recorded steps to the task's times.

    Leapfrog's frequency ω stands for the true one Ω = 2 sin(ωΔt/2)/Δt. Mapping one to the other undoes the step's
    dispersion, as `deepwave.time_dispersion` does. Here it costs nothing, since the traces are resampled anyway.
    """
    step, peak, apart = task.step, 2 * np.pi * task.frequency, np.pi / task.times[-1]
    true = np.arange(apart / 2, BAND * peak, apart)
    own, t = 2 / step * np.arcsin(true * step / 2) if task.corrected else true, step * np.arange(steps)
    ricker = 4 * np.sqrt(np.pi) * true**2 / peak**3 * np.exp(-((true / peak) ** 2) - 1j * true * task.delay)
    wavelet = np.exp(1j * np.outer(t, own)) @ (ricker * np.gradient(own))
    reading = np.exp(-1j * np.outer(t - step / 2, own)) @ np.exp(1j * np.outer(true, task.times))
    return (torch.tensor(each.real / np.pi).float() for each in (wavelet, reading * step * apart))


def nodes(positions, spacing):
    """Of the vertical velocity. The first row of those lies half a cell below that of the model."""
    index = np.round(positions / spacing)
    if not np.allclose(index, positions / spacing):
        sys.exit(f"a spacing of {spacing} puts sources or receivers between the nodes")
    return torch.tensor(index).long()


def solve(task):
    wanted, h = hasattr(task, "observed"), task.spacing
    model = [torch.tensor(getattr(task, key), dtype=torch.float32, requires_grad=wanted) for key in KEYS]
    down, along = (
        interpolation(count, task.sampling, h * (np.arange(round((count - 1) * task.sampling / h) + more) - shift))
        for count, more, shift in zip(task.vp.shape, (2, 1), (0.5, 0), strict=True)
    )
    steps = task.interval * math.ceil(task.times[-1] / task.step / task.interval + 1)
    wavelet, reading = clock(task, steps)
    shots = len(task.sources)
    recorded = deepwave.elastic(
        *deepwave.vpvsrho_to_lambmubuoyancy(*(down.float() @ each @ along.float().T for each in model)),
        h,
        task.step,
        source_amplitudes_y=(task.force / h**2 * wavelet).expand(shots, 1, -1),
        source_locations_y=nodes(task.sources, h)[:, None],
        receiver_locations_y=nodes(task.receivers, h).expand(shots, -1, -1),
        accuracy=task.order,
        pml_width=task.layer,
        pml_freq=task.frequency,
        courant_number=0.999 * deepwave.discretisation.critical_courant_number(task.order, propagator="elastic"),
        model_gradient_sampling_interval=task.interval,
    )
    if recorded.info.step_ratio != 1:
        sys.exit(f"a step of {task.step} is not stable for the speed {recorded.info.max_vel}")
    traces = recorded.receiver_amplitudes_y @ reading
    answer = {"traces": traces.detach().numpy()}
    if wanted:  # in units of the data, or single precision underflows
        observed = torch.tensor(task.observed).float()
        size = float(observed.abs().max())
        (((traces - observed) / size) ** 2).sum().backward()
        factor = size**2 * (task.times[1] - task.times[0]) / 2
        answer |= {key: factor * each.grad.double().numpy() for key, each in zip(KEYS, model, strict=True)}
    return answer


if __name__ == "__main__":
    torch.set_num_threads(2)
    given = {key: value if value.ndim else value.item() for key, value in np.load(sys.argv[1]).items()}
    np.savez(sys.argv[2], **solve(SimpleNamespace(**given)))
