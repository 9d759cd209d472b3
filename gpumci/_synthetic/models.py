"""The paper's models A and B (its Table 1), as gas."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from gpumci._atomic.elements import SOLAR_ABUNDANCE, element_of, is_metal
from gpumci._atomic.transitions import find_transition, load_transitions
from gpumci._backends.tasks import Backend
from gpumci._constants import CM_PER_KPC
from gpumci._forward import gas_of
from gpumci._inference.streams import Streams
from gpumci._synthetic.absorber import Design, Synthetic, observe
from gpumci._synthetic.fields import draw_fields

# M of equation 27, in cgs units, for the spectrum of Mathews & Ferland.
PHOTONS_PER_INTENSITY = 5.19e15
# A tenth of the solar values that the paper uses (its Table 2).
PAPER_ABUNDANCES = {"C": 4.9e-5, "Si": 3.55e-6, "O": 8.1e-5}


@dataclass(frozen=True)
class Cloud:
    model: str  # how its fields are made: A or B
    density: float  # n0, cm^-3
    intensity: float  # J0, erg s^-1 cm^-2 Hz^-1
    thickness_kpc: float
    sigma_v: float
    sigma_y: float
    cells: int = 300
    abundances: Mapping[str, float] = field(default_factory=dict)  # others are a tenth solar


CLOUDS = {
    "A": Cloud("A", 1e-3, 1.5e-21, 5.5, 25.0, 1.5),
    "B": Cloud("B", 5e-3, 3e-21, 1.5, 20.0, 0.8),
}


def simulate(cloud: Cloud, design: Design, seed: int, backend: Backend) -> Synthetic:
    random = Streams(seed, f"model {cloud.model}").host
    photon_density = PHOTONS_PER_INTENSITY * cloud.intensity
    design = replace(design, ionization={**design.ionization, "photon_density": photon_density})
    velocity, contrast = draw_fields(cloud.model, cloud.cells, random)
    sigma_nu = math.sqrt(math.log1p(cloud.sigma_y**2))  # equation 22
    density = cloud.density * np.exp(sigma_nu * contrast - sigma_nu**2 / 2)  # equations 21, 36
    column = density * cloud.thickness_kpc * CM_PER_KPC / cloud.cells
    cells = np.column_stack([cloud.sigma_v * velocity, np.log10(photon_density / density), column])

    elements = (element_of(find_transition(line, load_transitions()).ion) for line in design.lines)
    tenth_solar = {
        x: SOLAR_ABUNDANCE[x] * (0.1 if is_metal(x) else 1) for x in elements if x != "H"
    }
    abundances = {**tenth_solar, **PAPER_ABUNDANCES, **cloud.abundances}
    gas = gas_of(design.system(), cells, abundances, f"model {cloud.model} with these parameters")
    return observe(design, gas, random, backend)
