"""Sample a panel model: check the options, run the chains, and check what they give."""

from __future__ import annotations

from typing import Any

import numpy as np

from econ.data.arrays import CrossProducts
from econ.data.panel import PanelData
from econ.data.spectrum import Spectrum
from econ.estimators.bayes.collapsed import Marginal, collapsed_chain
from econ.estimators.bayes.gibbs import gibbs_chain
from econ.estimators.bayes.options import SampleOptions
from econ.estimators.bayes.posterior import (
    BETA,
    DF,
    RHO,
    SCALARS,
    SIGMA_E,
    SIGMA_GROUP,
    SIGMA_UNIT,
    Posterior,
)
from econ.estimators.bayes.priors import Priors
from econ.estimators.bayes.record import Record
from econ.estimators.classical.information import contrast_spectrum
from econ.estimators.classical.likelihood import logdet_notes
from econ.estimators.mcmc.chains import Chain, Schedule, one_blas_thread, run_chains
from econ.estimators.mcmc.diagnostics import diagnose, warn_unless_converged
from econ.estimators.mcmc.independence import fit_proposal
from geo.core.errors import InputError, listing, warn
from geo.core.memory import require_memory
from geo.core.parallel import worker_count

_COLLAPSED_WARMUP = {"normal": 50, "student": 100}
_GIBBS_WARMUP = 1000
_REMEDIES = {
    "collapsed": "Ask for more draws.",
    "gibbs": "Ask for more draws, or use sampler='collapsed', which mixes far better.",
}


def sample_panel(data: PanelData, options: SampleOptions) -> tuple[Record, dict[str, Any]]:
    """The draws of `PanelModel.sample`, and the other fields of its fit."""
    _check_model(data, options)
    sampler, errors, priors = options.sampler, options.errors, options.priors or Priors()
    draws, chains, warmup = options.draws, options.chains, options.warmup
    if warmup is None:
        warmup = _GIBBS_WARMUP if sampler == "gibbs" else _COLLAPSED_WARMUP[errors]
    schedule = Schedule.of(draws=draws, warmup=warmup, chains=chains, units=data.layout.n_units)
    with one_blas_thread():
        posterior = Posterior.of(
            data.arrays, _jacobian(data), terms=data.names, priors=priors, errors=errors
        )
        chain, shared = _prepared(options, posterior, schedule)
    results = run_chains(chain, shared, options, steps=warmup + draws)
    record = _recorded(results, posterior, schedule.stride, errors)
    table = diagnose(record.named(data))
    warn_unless_converged(table, remedy=_REMEDIES[sampler])
    return record, {
        "sampler": sampler,
        "priors": priors,
        "seed": int(options.seed),
        "loglik": None if record.is_student else _loglik_at_means(data, record),
        "notes": (*_notes(data, record), *_collapse_notes(record, posterior.y_scale)),
        "_diagnostics": table,
    }


def _check_model(data: PanelData, options: SampleOptions) -> None:
    """Refuse a model that has a part which the samplers lack, or that would not fit in memory."""
    lacking = {
        "spatial='sarar'": data.spatial == "sarar",
        "filter_effects=False": not data.spec.filter_effects,
        "serial=True": data.spec.serial,
        "a dynamic model": data.spec.dynamic,
        "instruments": data.parsed.instruments,
    }
    if parts := [part for part, present in lacking.items() if present]:
        nearest = "fit('gmm')" if data.parsed.instruments else "fit('ml')"
        raise InputError(
            f"MCMC is not offered for {' with '.join(parts)}. Use {nearest}, or sample an error, "
            "lag or Durbin model, which may have W(x) terms."
        )
    if taken := [name for name in data.names if name in SCALARS]:
        raise InputError(
            f"The term {listing(taken)} has the name of a parameter. Rename that column."
        )
    draws = options.draws * options.chains
    threads = min(worker_count(options.workers), options.chains)
    require_memory(  # the trace and its diagnostics, and a copy of the rows for each thread
        8.0 * 12 * draws * (BETA + len(data.names)) + (3 + threads) * data.arrays.columns.nbytes,
        job=f"Sampling {draws:,} draws of {len(data.names)} terms",
        instead="Ask for fewer draws or workers.",
    )


def _jacobian(data: PanelData) -> Spectrum | None:
    """The spectrum whose log-determinant goes with the rows that fixed effects leave.

    In an error model, integrating out the period effects makes their correction by itself.
    """
    if data.lag is None or data.spectrum is None:
        return None
    two_way = data.has_lag and data.effects == "fixed" and data.has_every_period
    return contrast_spectrum(data, data.lag, data.arrays.jacobian_share, two_way)


def _prepared(
    options: SampleOptions, posterior: Posterior, schedule: Schedule
) -> tuple[Chain, Any]:
    """The function that runs a chain, and what all the chains share."""
    if options.sampler == "gibbs":
        return gibbs_chain, (posterior, schedule)
    if options.errors == "student":
        from econ.estimators.bayes.student import (  # numba is slow to import
            student_chain,
            student_model,
        )

        return student_chain, (posterior, *student_model(posterior), schedule)
    marginal = Marginal(posterior)
    rng = np.random.default_rng(int(options.seed))  # independent of every chain's own stream
    proposal = fit_proposal(marginal.log_density, marginal.start, rng)
    return collapsed_chain, (marginal, proposal, schedule.draws, schedule.warmup)


def _recorded(
    results: dict[str, np.ndarray], posterior: Posterior, stride: int, errors: str
) -> Record:
    present = {"units": posterior.arrays.effects != "pooled", "groups": posterior.arrays.has_groups}
    effects = {
        level: posterior.y_scale * np.concatenate(results[level])
        for level in present
        if present[level] and errors == "student"
    }
    return Record(posterior.in_data_units(results["trace"]), stride, **effects)


def _notes(data: PanelData, record: Record) -> tuple[str, ...]:
    rho, notes = record.trace[..., RHO], []
    if (share := np.mean(np.abs(rho) > 0.99)) > 0.05:
        notes.append(
            f"In {share:.0%} of the draws rho is within 0.01 of its bound, where the intercept "
            "and forecasts are barely determined. Try weights that fall off faster."
        )
    return (*notes, *logdet_notes(data.spectrum, rho.mean(), rho.var()))


def _collapse_notes(record: Record, residual_size: float) -> list[str]:
    """Warn if Student-t errors have shrunk onto rows that are fitted exactly, as ties can be."""
    sigma, df = record.trace[..., [SIGMA_E, DF]].mean(axis=(0, 1))
    if df > 2 or sigma > 1e-4 * residual_size:
        return []
    note = (
        f"The scale of the Student-t errors is {sigma:.2g}, but least squares leaves residuals of "
        f"about {residual_size:.2g}. Either most responses are tied, or a few are enormous. Check "
        "them before using this fit."
    )
    warn(note)
    return [note]


def _loglik_at_means(data: PanelData, record: Record) -> float:
    """With random effects integrated out, and fixed effects at their best."""
    mean, arrays = record.trace.mean(axis=(0, 1)), data.arrays
    rho, sigma = mean[RHO], mean[SIGMA_E]
    residuals = arrays.columns @ arrays.residual_loadings(mean[BETA:], rho)
    unit_ratio, group_ratio = (mean[[SIGMA_UNIT, SIGMA_GROUP]] / sigma) ** 2
    products = CrossProducts.of(residuals[:, None], arrays.layout)
    squares, logdet_v = products.at(np.inf if data.effects == "fixed" else unit_ratio, group_ratio)
    deviance = logdet_v + len(residuals) * np.log(2 * np.pi * sigma**2) + squares.item() / sigma**2
    return float((0.0 if data.spectrum is None else data.spectrum.logdet(rho)) - deviance / 2)
