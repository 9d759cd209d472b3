"""Whether chains agree: a rank-normalized R-hat, and the bulk effective sample size.

A few long chains have those of Vehtari, Gelman, Simpson, Carpenter & Buerkner 2021, Bayesian
Analysis 16, 667. Many short ones come in superchains, each from one starting point, and have the
nested R-hat of Margossian et al. 2024, Bayesian Analysis, doi:10.1214/24-BA1453.
"""

import functools
import math
from collections.abc import Collection, Mapping
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from gpumci._arrays import Floats, Integers

POOR_FIT = 2.0  # chi-square per pixel
RHAT_LIMIT, NESTED_RHAT_LIMIT = 1.05, 1.01
MANY_CHAINS = 64
FEWEST_EFFECTIVE_DRAWS = 100
ROUNDING = 1e-5  # a relative range this small is what single precision leaves of a constant
_FEWEST_DRAWS = 4  # each half of a chain needs a variance


class Diagnostic(NamedTuple):
    rhat: float
    ess: float

    @property
    def rhat_limit(self) -> float:
        return RHAT_LIMIT

    @property
    def passes(self) -> bool:
        return self.rhat < self.rhat_limit and self.ess >= FEWEST_EFFECTIVE_DRAWS


class NestedDiagnostic(Diagnostic):
    @property
    def rhat_limit(self) -> float:
        return NESTED_RHAT_LIMIT


def superchain_count(chains: int) -> int:
    """Zero for a few. More would find more modes, but each must be large to have a sharp mean."""
    return 0 if chains < MANY_CHAINS else 8 if chains < 4 * MANY_CHAINS else 16


def superchain_of(chains: int) -> Integers:
    """For each of many chains. Neighbours share one, and sizes differ by at most a chain."""
    return np.arange(chains) * superchain_count(chains) // chains


def superchain_means(values: Floats) -> Floats:
    """Of one value for each of many chains."""
    owner = superchain_of(len(values))
    return np.bincount(owner, values) / np.bincount(owner)


def as_long_chains(values: Floats) -> Floats:
    """(chains, draws, ...), with each superchain as one chain that is still in order of time."""
    if len(values) < MANY_CHAINS:
        return values
    sizes = np.bincount(superchain_of(len(values)))
    members = (np.cumsum(sizes) - sizes)[:, None] + np.arange(sizes.min())
    return values[members].swapaxes(1, 2).reshape(len(sizes), -1, *values.shape[2:])


def convergence(
    quantities: Mapping[str, Floats], fixed: Collection[str] = ()
) -> dict[str, Diagnostic | None]:
    """For arrays of (chains, draws). None for a quantity that is fixed, or set by fixed ones.

    NaN stands for what cannot be judged: too few draws, non-finite ones, or nothing moving at all.
    """
    constant = {name for name, draws in quantities.items() if is_constant(draws)}
    frozen = len(constant) == len(quantities)

    def judge(name: str) -> Diagnostic | None:
        if name in fixed or (name in constant and not frozen):
            return None
        draws = quantities[name]
        nested = len(draws) >= MANY_CHAINS
        kind = NestedDiagnostic if nested else Diagnostic
        if frozen or draws.shape[1] < _FEWEST_DRAWS or not np.isfinite(draws).all():
            return kind(math.nan, math.nan)
        return kind(*(_nested_rhat_and_ess if nested else _rhat_and_ess)(draws))

    return {name: judge(name) for name in quantities}


def converged(diagnostics: Mapping[str, Diagnostic | None]) -> bool:
    return not unconverged(diagnostics)


def unconverged(diagnostics: Mapping[str, Diagnostic | None]) -> list[str]:
    """The names of the quantities that fail either test."""
    return [name for name, found in diagnostics.items() if found is not None and not found.passes]


def is_constant(draws: Floats) -> bool:
    return bool(np.isfinite(draws).all() and np.ptp(draws) <= ROUNDING * np.abs(draws).max())


def _rhat_and_ess(draws: Floats) -> tuple[float, float]:
    half = draws.shape[1] // 2
    halves = np.vstack([draws[:, :half], draws[:, -half:]])
    if not np.ptp(halves, axis=1).any():
        return math.inf, float(len(draws))
    bulk = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves)))
    return float(np.fmax(_rhat(bulk), _rhat(folded))), _effective_size(bulk)


def _nested_rhat_and_ess(draws: Floats) -> tuple[float, float]:
    """The worst of the bulk, the folded, and the drift that all superchains may share.

    Only superchains are independent, so the scatter of their means gives the effective size.
    """
    count = superchain_count(len(draws))
    if not np.ptp(draws, axis=1).any():
        return math.inf, float(count)
    bulk, folded = _normal_scores(draws), _normal_scores(np.abs(draws - np.median(draws)))
    (between, within), half = _nested_variances(bulk), draws.shape[1] // 2
    drift = (bulk[:, :half].mean() - bulk[:, -half:].mean()) ** 2 / 2
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.fmax(max(between, drift) / within, np.divide(*_nested_variances(folded)))
    # So few means may agree by luck, but cannot be surer than those of independent chains.
    error = max(between / count, bulk.mean(axis=1).var(ddof=1) / len(draws), 1 / draws.size)
    return math.sqrt(1 + ratio), float(bulk.var() / error)


def _nested_variances(draws: Floats) -> tuple[float, float]:
    """That of the superchains' means, and the mean of that within a superchain."""
    owner, means = superchain_of(len(draws)), draws.mean(axis=1)
    centres, sizes = superchain_means(means), np.bincount(owner)
    among_chains = superchain_means((means - centres[owner]) ** 2) * sizes / (sizes - 1)
    along_chains = superchain_means(draws.var(axis=1, ddof=1))
    return centres.var(ddof=1), (among_chains + along_chains).mean()


def _normal_scores(draws: Floats) -> Floats:
    """Normal quantiles of the pooled ranks; ties share their mean rank."""
    _, which, counts = np.unique(draws.ravel(), return_inverse=True, return_counts=True)
    twice_rank = 2 * np.cumsum(counts) - counts - 1  # counted from zero
    return _scores_of_half_ranks(draws.size)[twice_rank][which].reshape(draws.shape)


@functools.lru_cache(maxsize=1)
def _scores_of_half_ranks(size: int) -> Floats:
    ranks = 1 + np.arange(size) / 2  # up to the middle one; the rest mirror them
    lower = np.array(list(map(NormalDist().inv_cdf, ((ranks - 3 / 8) / (size + 1 / 4)).tolist())))
    return np.concatenate([lower, -lower[-2::-1]])


def _variances(chains: Floats) -> tuple[np.float64, np.float64]:
    """The mean variance within a chain, and the estimate of the target's from all of them."""
    length = chains.shape[1]
    within = chains.var(axis=1, ddof=1).mean()
    return within, within * (length - 1) / length + chains.mean(axis=1).var(ddof=1)


def _rhat(chains: Floats) -> float:
    within, pooled = _variances(chains)
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.sqrt(pooled / within))


def _effective_size(chains: Floats) -> float:
    """By Geyer's initial monotone sequence: pairs of lags are summed while they stay positive."""
    length = chains.shape[1]
    padded = 1 << (2 * length - 1).bit_length()
    power = np.abs(np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), padded)) ** 2
    covariance = np.fft.irfft(power.mean(axis=0), padded)[:length] / length
    within, pooled = _variances(chains)
    correlation = 1 - (within - covariance) / pooled
    correlation[0] = 1
    pairs = correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    kept = int(np.logical_and.accumulate(pairs > 0).sum())
    time = 2 * np.minimum.accumulate(pairs[:kept]).sum() - 1
    if 2 * kept < length:
        time += max(correlation[2 * kept], 0)  # steadies the estimate for antithetic chains
    return float(chains.size / max(time, 1 / math.log10(chains.size)))
