"""Draw from the posterior of a `System`.

Phi and the covariances come from their joint marginal posterior, and B is then drawn exactly
given them. The unit effects never enter, so they cannot hold the other parameters back.
With Student-t errors, all the parameters are drawn together.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from econ.data.multivariate.system import Draws, System, diagonalised
from econ.estimators.mcmc.chains import Advance, one_blas_thread, run_chains
from econ.estimators.multivariate.density import Target, parameters
from econ.estimators.multivariate.hamiltonian import AnyTarget, distinct_modes, find_mode, run_chain
from econ.estimators.multivariate.priors import PriorArrays
from econ.estimators.multivariate.student import StudentTarget
from econ.estimators.options import ChainRun
from geo.core.numerics import Mode

_FLOATS_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class _Job:
    """What the chains share. `change` is that of `System.conditioned`."""

    target: AnyTarget
    modes: list[Mode]
    change: np.ndarray
    draws: int
    warmup: int


def sample_system(system: System, priors: PriorArrays, run: ChainRun) -> Draws:
    """The draws of all the chains, one chain after another."""
    target: AnyTarget
    with one_blas_thread():
        if system.volatility is None:
            target, modes = _prepared(system, priors)
        else:
            target = StudentTarget.of(system, priors)
            modes = [find_mode(target, target.start())]
    _, change = system.conditioned
    job = _Job(target, modes, change, run.draws, run.warmup)
    stacked = run_chains(_chain, job, run, steps=run.draws + run.warmup)
    return Draws(**{name: np.concatenate(values) for name, values in stacked.items()})


def posterior_target(system: System, priors: PriorArrays, covariances: np.ndarray) -> Target:
    """The posterior, in coordinates whose origin is at zero Phi and at these `covariances`."""
    conditioned, change = system.conditioned
    groups, size, count = conditioned.groups, system.size, len(covariances)
    # A matrix normal prior on B is one more row of data for each term that has it.
    rows = np.hstack([np.eye(system.n_terms), np.zeros_like(priors.coef_mean), priors.coef_mean])
    rows = np.sqrt(priors.coef_precision)[:, None] * rows @ change
    products, counts = groups.products.copy(), groups.counts.copy()
    products[0] += rows.T @ rows
    counts[0] += np.count_nonzero(priors.coef_precision)

    free = np.ones((size, size)) if system.joint else np.eye(size)
    # With the Jacobian of L and of its logs, the prior has L[i, i] to the power -(df + i). A
    # separate variance has that prior's margin, which loses Q - 1 degrees of freedom.
    gained = np.arange(size) if system.joint else np.full(size, 1 - size)
    bases = _bases(covariances * free, joint=system.joint)
    cells, spreads = system.phi_cells, np.sqrt(covariances[0].diagonal())
    return Target(
        products=products,
        lengths=groups.lengths,
        counts=counts,
        phi_cells=cells,
        phi_units=spreads[cells[:, 1]] / spreads[cells[:, 0]],
        phi_means=priors.phi_mean[cells[:, 0], cells[:, 1]],
        phi_precisions=priors.phi_precision[cells[:, 0], cells[:, 1]],
        cells=system.covariance_cells,
        bases=bases,
        scales=_in_base(bases, priors.scales[:count] * free),
        powers=-(priors.dfs[:count, None] + gained),
        jacobian=system.jacobian,
    )


def matrices(target: Target, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Phi and the stack of covariances at each position."""
    phi, lowers = map(np.array, zip(*(parameters(target, at) for at in positions), strict=True))
    roots = target.bases @ lowers
    return phi, roots @ roots.mT


def position_of(target: Target, phi: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """The inverse of `matrices`."""
    lower = np.linalg.cholesky(_in_base(target.bases, covariances))
    diagonal = np.arange(len(phi))
    lower[:, diagonal, diagonal] = np.log(lower[:, diagonal, diagonal])
    free = phi[target.phi_cells[:, 0], target.phi_cells[:, 1]] / target.phi_units
    return np.concatenate([free, lower[:, target.cells[:, 0], target.cells[:, 1]].ravel()])


def _bases(covariances: np.ndarray, *, joint: bool) -> np.ndarray:
    """Square roots of the covariances. That of Sigma_alpha has its weakest direction last.

    Where the effects all but vanish in some direction, one cell of L then carries that doubt
    alone, and does not distort the posterior of the others.
    """
    bases = np.linalg.cholesky(covariances)
    if joint and len(bases) == 2:
        ratios, rotation = np.linalg.eigh(_in_base(bases[0], covariances[1]))
        bases[1] = (bases[0] @ rotation * np.sqrt(ratios))[:, ::-1]
    return bases


def _in_base(bases: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    inverses = np.linalg.inv(bases)
    return inverses @ covariances @ inverses.mT


def _prepared(system: System, priors: PriorArrays) -> tuple[Target, list[Mode]]:
    """Find the modes, and centre the coordinates on the greatest.

    In a dynamic panel, large unit effects and strong lags can each explain the same persistence.
    The search therefore starts both from large effects and from small ones.
    """
    pilot = system.pilot_covariance
    starts = [pilot[None]]
    if system.effects == "random":
        means = system.products.unit_means[:, -system.size :]
        between = np.atleast_2d(np.cov(means, rowvar=False, ddof=0))
        starts = [np.stack([pilot, guess]) for guess in (pilot + between, pilot / 100)]
    found = []
    for covariances in starts:
        target = posterior_target(system, priors, covariances)
        origin = np.zeros(len(target.phi_cells) + len(covariances) * len(target.cells))
        (phi,), (at_mode,) = matrices(target, find_mode(target, origin).position[None])
        found.append((phi, at_mode))

    def centred(covariances: np.ndarray) -> tuple[Target, list[Mode]]:
        target = posterior_target(system, priors, covariances)
        return target, distinct_modes([find_mode(target, position_of(target, *m)) for m in found])

    _, at_first = found[0]
    target, modes = centred(at_first)
    if len(found) == 1:
        return target, modes
    _, (at_greatest,) = matrices(target, modes[0].position[None])
    return centred(at_greatest)


def _chain(job: _Job, rng: np.random.Generator, advance: Advance) -> dict[str, np.ndarray]:
    # Chains take the modes in turn, so that R-hat shows it if they cannot cross between them.
    number = rng.bit_generator.seed_seq.spawn_key[-1]  # type: ignore[attr-defined]
    mode = job.modes[number % len(job.modes)]
    positions, diverged = run_chain(
        job.target, mode, rng, draws=job.draws, warmup=job.warmup, advance=advance
    )
    if isinstance(job.target, StudentTarget):
        draws = job.target.draws(positions, rng)
    else:
        draws = _normal_draws(job.target, job.change, positions, rng)
    return replace(draws, diverged=diverged).arrays()


def _normal_draws(
    target: Target, change: np.ndarray, positions: np.ndarray, rng: np.random.Generator
) -> Draws:
    """The parameters at each position, with B drawn given them."""
    phi, covariances = matrices(target, positions)
    sigma_u = covariances[:, 0]
    sigma_alpha = covariances[:, 1] if covariances.shape[1] > 1 else np.zeros_like(sigma_u)
    batches = 1 + phi.shape[1] * len(phi) * change.size // _FLOATS_AT_ONCE
    b = [
        _coefficients(target, change, phi[rows], sigma_u[rows], sigma_alpha[rows], rng)
        for rows in np.array_split(np.arange(len(phi)), min(batches, len(phi)))
    ]
    return Draws(np.concatenate(b), phi, sigma_u, sigma_alpha)


def _coefficients(
    target: Target,
    change: np.ndarray,
    phi: np.ndarray,
    sigma_u: np.ndarray,
    sigma_alpha: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """B given the rest: one generalised least-squares draw for each rotated equation."""
    terms = len(change) - 2 * phi.shape[1]
    p, ratios = diagonalised(sigma_u, sigma_alpha)
    weights = 1 / (1 + ratios[..., None] * target.lengths)
    products = np.tensordot(weights, target.products[:, :terms], axes=1)
    filtering = np.concatenate([-phi, np.broadcast_to(np.eye(phi.shape[1]), phi.shape)], axis=1)
    right = products[..., terms:] @ (filtering @ p).mT[..., None]
    precision = products[..., :terms]
    noise = np.linalg.cholesky(precision) @ rng.standard_normal(right.shape)
    conditioned = np.linalg.solve(precision, right + noise)[..., 0].mT @ np.linalg.inv(p)
    return change[:terms, :terms] @ conditioned - change[:terms, terms:] @ filtering
