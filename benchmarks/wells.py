"""The earth of cases/wells.toml: folded beds over a rise with depth, and a slow lens."""

import shutil
from pathlib import Path

import numpy as np

SAMPLING = 20.0  # metres
ONE_SHOT = (60, -420)  # the sixth of the sixteen


def grids():
    """Each is (depth, x)."""
    z, x = SAMPLING * np.mgrid[:61, :91]
    depth = z - 0.08 * (x - 900) + 60 * np.sin(x / 260)
    beds = sum(jump * np.tanh((depth - top) / 40) for top, jump in ((280, 110), (560, -70), (820, 140)))
    lens = np.exp(-(((x - 1000) / 220) ** 2) - ((z - 680) / 90) ** 2)
    vs = 1420 + 0.35 * z + beds - 180 * lens
    vp = vs * (1.85 - 1e-4 * z - 0.1 * lens)
    return {"vp": vp, "vs": vs, "rho": 310 * vp**0.25}


def write_case(folder):
    """Returns the case's file, which has its grids beside it."""
    for key, values in grids().items():
        np.save(folder / f"{key}.npy", values)
    return Path(shutil.copy(Path(__file__).with_name("cases") / "wells.toml", folder))


def with_shots(case, count):
    """The setting that spreads so many shots over the case's line."""
    (line,) = case.shot
    (source,) = line.source
    wavelet = f'{{type="ricker", frequency={source.wavelet.frequency}, delay={source.wavelet.delay}}}'
    source = f"force={np.array(source.force).tolist()}, wavelet={wavelet}"
    if count == 1:
        return f'shot=[{{name="S", source={{position={list(ONE_SHOT)}, {source}}}}}]'
    return f'shot=[{{name="S", start={list(line.start)}, end={list(line.end)}, count={count}, source={{{source}}}}}]'
