"""Data to try famm on: simulated trials, and the public data of the paper's examples, downloaded once and cached.

A file in the folder that the environment variable ``FAMM_DATA`` names is used in place of a download.
"""

import hashlib
import os
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from famm_core.data.checks import whole_number
from famm_core.data.curves import Curves
from famm_core.errors import DataError
from famm_core.reading.read import read

__all__ = ["canadian_weather", "dti", "simulated_trials"]


@attrs.frozen
class _Source:
    repository: str
    commit: str
    name: str
    sha256: str
    credit: str

    @property
    def url(self) -> str:
        return f"https://raw.githubusercontent.com/{self.repository}/{self.commit}/data/{self.name}"


_DTI = _Source(
    "refunders/refund",
    "839bb350497abbade51836da6587609242ea3920",
    "DTI.RData",
    "eebc9c1d5f24d9dd392ebd41a6735552eea42f620f370426c7a0495c0af80ea3",
    "The MRI/DTI data were collected at Johns Hopkins University and the Kennedy-Krieger Institute, "
    "who ask to be acknowledged. They are distributed with the R package refund (GPL-2 or later).",
)
_WEATHER = _Source(
    "cran/fda",
    "b21dd5c1e007887bfe15b1bc4f21ee8f6b7040a7",
    "CanadianWeather.rda",
    "ab141788e5267cbb84fde9e107d59bf8c8e1c1230aecbe6bce61d30ac3771b75",
    "The Canadian weather data are distributed with the R package fda (GPL-2 or later), which "
    "accompanies Ramsay and Silverman's Functional Data Analysis.",
)


def dti() -> dict[str, Any]:
    """Load the tract profiles of 382 diffusion tensor scans of 142 people.

    The data were collected at Johns Hopkins University and the Kennedy-Krieger Institute, who ask to be
    acknowledged in work that uses them. They come from the R package refund (GPL-2 or later).

    Returns
    -------
    dict
        The `Curves` ``cca`` (corpus callosum, 93 points) and ``rcst`` (right corticospinal tract, 55 points)
        of fractional anisotropy, both with gaps; ``ID``, ``visit``, ``visit.time``, ``Nscans``, ``case``
        (1 for multiple sclerosis), ``sex`` and ``pasat``; and ``credit``, the acknowledgement as text.
    """
    return _load(_DTI)


def canadian_weather() -> dict[str, Any]:
    """Load the average daily temperature and precipitation at 35 Canadian stations.

    The data come from the R package fda (GPL-2 or later).

    Returns
    -------
    dict
        The `Curves` ``Temperature.C``, ``Precipitation.mm`` and ``log10precip`` on days 1 to 365, and
        ``monthlyTemp`` and ``monthlyPrecip``; ``place``, ``province``, ``region``, ``geogindex``,
        ``N.latitude`` and ``W.longitude``; ``coordinates``, a DataFrame of the last two by place;
        and ``credit``, the acknowledgement as text.
    """
    return _load(_WEATHER)


def simulated_trials(seed: int = 1) -> dict[str, Any]:
    """Simulate 40 trials of each of 12 subjects, half of them with a cue that evokes a sharp response.

    As in real recordings the noise is smooth, and larger after the trial's event at t = 0. Subjects
    differ in their mean curves and in the size of their response.

    Parameters
    ----------
    seed : int, optional
        Each seed gives new subjects.

    Returns
    -------
    dict
        The `Curves` ``Y`` on 101 points from −1 to 3 seconds, ``cue`` (0 or 1), ``subject``, and
        ``true_effect``, the population's effect of the cue at each point.
    """
    rng, t = np.random.default_rng(whole_number(seed, "seed", 0)), np.linspace(-1, 3, 101)
    subject, cue = np.repeat(np.arange(12), 40), np.tile([0.0, 1.0], 240)

    def bump(centre: Any, width: float) -> Any:
        return np.exp(-0.5 * ((t - centre) / width) ** 2)

    def smooth_noise(count: int, width: float) -> Any:
        bumps = bump(np.linspace(-2, 4, 151)[:, None], width)
        return rng.standard_normal((count, len(bumps))) @ (bumps / np.linalg.norm(bumps, axis=0))

    effect = 1.5 * bump(0.4, 0.09) - 0.4 * bump(1.1, 0.25)
    responses = rng.normal(1, 0.2, (12, 1)) * effect
    noise = smooth_noise(480, 0.12) * (0.4 + 0.4 * bump(0.8, 0.6)) + rng.normal(0, 0.1, (480, len(t)))
    y = bump(0.6, 0.4) + 0.4 * smooth_noise(12, 0.4)[subject] + cue[:, None] * responses[subject] + noise
    names = np.array([f"s{number + 1:02}" for number in range(12)])
    return {"Y": Curves(y, t), "cue": cue, "subject": names[subject], "true_effect": effect}


def _load(source: _Source) -> dict[str, Any]:
    data = read(_find(source) or _download(source))
    data["credit"] = source.credit
    return data


def _find(source: _Source) -> Path | None:
    folder = os.environ.get("FAMM_DATA")
    if not folder or not (path := Path(folder).expanduser() / source.name).is_file():
        return None
    if hashlib.sha256(path.read_bytes()).hexdigest() != source.sha256:
        raise DataError(
            f"{path} is not the published file: its SHA-256 differs. Replace it with {source.url}, "
            "or read it with famm.read."
        )
    return path


def _download(source: _Source) -> Path:
    import pooch

    try:
        cache = pooch.os_cache("famm")
        return Path(pooch.retrieve(source.url, f"sha256:{source.sha256}", fname=source.name, path=cache))
    except (OSError, ValueError) as error:
        raise DataError(
            f"{source.name} could not be downloaded ({type(error).__name__}: {error!s:.200}). "
            f"Fetch {source.url} into a folder, and name that folder in the environment variable FAMM_DATA."
        ) from error
