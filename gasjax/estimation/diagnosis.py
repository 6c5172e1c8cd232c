"""Fit, test, take in the best hypothesis, and fit again, until the readings hold no surprises.

Spikes and frozen values are left out. Any other fault joins the unknowns, and is tested again
whenever another has. A meter that scatters more than it should then has its noise widened, and so
has a process, so that the error bars hold all the same. A leak that the estimate before has found
is among the unknowns from the start, and stays there until the readings show that it is gone.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.estimation import leaks
from gasjax.estimation.faults import Cause, Drift, Excursion, Fault, Leak, OfMeter
from gasjax.estimation.fit import Fit, minimised
from gasjax.estimation.readings import Status
from gasjax.estimation.screening import Screening, Test
from gasjax.messages import log
from gasjax.network.spread import Loss

_ROUNDS = 30  # and one for each meter
# A rival is at least a twentieth as likely as the best. Or it has this share of its ratio, since
# the model's own errors grow with a fault.
_AS_GOOD, _NEARLY = 6.0, 0.95
_WIDE = 3.0  # the prior spread of a lone amplitude, over its size
_AGREES = 4.0  # standard deviations, within which a reading that was left out is taken back
_EXCESS = 5.0  # standard deviations of a sum of squares, beyond which a variance is widened

Fitted = tuple[Fault, Float[np.ndarray, "amplitude 1"]]


class Diagnosis(NamedTuple):
    fit: Fit
    seen: Screening
    noise: Float[np.ndarray, " meter"]  # the factors on their variances
    kicks: Float[np.ndarray, " process"]
    settled: bool


def diagnosed(fit: Fit, false_alarms: float, for_leaks: bool, losses: Sequence[Loss]) -> Diagnosis:
    """Unless it is `for_leaks`, one is only tried as the rival of another explanation."""
    model = fit.model
    threshold = (
        leaks.threshold_of(model, false_alarms) if model.case.horizon and model.case.pipes else None
    )
    noise, kicks = np.ones(len(model.trends)), np.ones(model.processes.count)
    tried, is_placed, is_weighed = Counter[Cause](), not losses, not losses
    if losses:
        fit = fit.with_faults([_going_on(fit, one) for one in losses])
    for _ in range(_ROUNDS + len(noise)):
        seen = Screening(fit := minimised(fit), fit.smoother)
        best, wider = _best(seen, threshold, for_leaks), _excess(seen)
        # One on the edge of its threshold can hold before its fit, and fail after it.
        best = best if best and tried[best[0].cause] < 2 else None
        if spikes := _spikes(seen, best and best[0]):
            status = fit.weights.status.copy()
            status[spikes] = Status.SPIKE
            fit = fit.weighted(fit.weights._replace(status=status))
        elif not is_placed:
            fit, is_placed = _placed_anew(fit, threshold), True
        elif best:
            tried[best[0].cause] += 1
            log.info(f"fitting fault {len(fit.faults) + 1}")
            known = list(zip(fit.faults, fit.amplitudes(fit.point), strict=True))
            fit = _revised(minimised(fit.with_faults([*known, _fault(seen, *best)])), threshold)
        elif any((one > 1).any() for one in wider):
            noise, kicks = noise * wider[0], kicks * wider[1]
            fit = _revised(minimised(_widened(fit, *wider)), threshold)
        elif (judged := _judged(seen)) is not None:
            fit = fit.weighted(fit.weights._replace(status=judged))
        elif not is_weighed:
            fit, is_weighed = _weighed_anew(fit), True
        else:
            return Diagnosis(fit, seen, noise, kicks, True)
    fit = minimised(fit)
    return Diagnosis(fit, Screening(fit, fit.smoother), noise, kicks, False)


def _best(
    seen: Screening, of_leaks: float | None, for_leaks: bool
) -> tuple[Test, list[Test]] | None:
    """With its rivals. Where much stays unexplained, it has to stand out from that."""
    known = [
        one.cause
        for k, one in enumerate(seen.fit.faults)
        if seen.smoother.prior[seen.fit.columns_of(k)].any()
    ]
    tests = [
        one for one in (*seen.jumps(), *seen.steps(), *seen.smooth()) if one.cause not in known
    ]
    misfit, count = float(np.sum(seen.innovations**2)), max(int(seen.used.sum()), 1)

    def holds(test: Test) -> bool:
        return test.ratio > test.threshold * max((misfit - test.ratio) / count, 1.0)

    if of_leaks and (for_leaks or any(map(holds, tests))):
        tests += filter(None, [leaks.likeliest(seen, of_leaks)])
    if not (best := max(filter(holds, tests), key=lambda one: one.merit, default=None)):
        return None
    least = min(best.ratio - _AS_GOOD, _NEARLY * best.ratio)
    near = (one for one in sorted(tests, key=lambda one: one.ratio) if one.ratio > least)
    rivals = {_place(one.cause): one for one in near}
    return best, [one for place, one in rivals.items() if place != _place(best.cause)]


def _revised(fit: Fit, of_leaks: float | None) -> Fit:
    """Each new fault gives way to what is best beside the others, or to nothing."""
    for number in reversed(range(len(fit.faults))):
        if _is_known(fit.faults[number].cause):
            continue
        known, (old, amplitudes), seen = _without(fit, number)
        if found := _best(seen, of_leaks, isinstance(old.cause, Leak)):
            new, own = _fault(seen, *found)
            known.insert(number, (new, amplitudes if new.cause == old.cause else own))
        fit = minimised(fit.with_faults(known))
    return fit


def _without(fit: Fit, number: int) -> tuple[list[Fitted], Fitted, Screening]:
    """The other faults, this one, and what is seen while it is held at zero."""
    others = list(zip(fit.faults, fit.amplitudes(fit.point), strict=True))
    own, held = others.pop(number), np.zeros(len(fit.point.lasting), bool)
    held[fit.columns_of(number)] = True
    return others, own, Screening(fit, fit.smoother.holding(held))


def _is_known(cause: Cause) -> bool:
    return isinstance(cause, Leak) and cause.start is not None


def _going_on(fit: Fit, loss: Loss) -> Fitted:
    leak = leaks.going_on(fit, loss)
    count = leak.levels.shape[1]
    return Fault(leak, count, _WIDE * loss.flow, ()), loss.flow * np.eye(count, 1)


def _placed_anew(fit: Fit, of_leaks: float | None) -> Fit:
    """The known leaks, which are all its faults so far."""
    for number in range(len(fit.faults)):
        others, (old, amplitudes), seen = _without(fit, number)
        found = _best(seen, of_leaks, True)
        if found and isinstance(old.cause, Leak) and isinstance(new := found[0].cause, Leak):
            old = old._replace(cause=leaks.placed_anew(old.cause, new, fit.model))
            fit = minimised(
                fit.with_faults([*others[:number], (old, amplitudes), *others[number:]])
            )
    return fit


def _weighed_anew(fit: Fit) -> Fit:
    for number in reversed(range(len(fit.faults))):
        if isinstance(known := fit.faults[number].cause, Leak) and _is_known(known):
            others, (old, amplitudes), seen = _without(fit, number)
            if leak := leaks.weighed_anew(seen, known):
                others.insert(number, (old._replace(cause=leak), amplitudes))
            fit = minimised(fit.with_faults(others))
    return fit


def _place(cause: Cause) -> object:
    if isinstance(cause, Leak):
        return Leak
    return ("meter", cause.meter) if isinstance(cause, OfMeter) else ("process", cause.process)


def _fault(seen: Screening, test: Test, rivals: list[Test]) -> Fitted:
    """With its first amplitudes."""
    count, others = seen.smoother.of(test.cause)[0].shape[1], tuple(one.cause for one in rivals)
    if isinstance(test.cause, Drift | Excursion):
        return Fault(test.cause, count, test.size, others), np.zeros((count, 1))
    return Fault(test.cause, count, _WIDE * abs(test.size), others), test.size * np.eye(count, 1)


def _spikes(seen: Screening, rival: Test | None) -> list[int]:
    """The readings that beat the rival, and still stand out without the better ones."""
    tests = sorted([*seen.spikes(), *filter(None, [rival])], key=lambda one: -one.merit)
    taken, basis = list[int](), np.zeros((0, len(seen.innovations)))
    for test in tests:
        if test is rival or test.merit <= 0:
            break
        own = test.whitened - (basis @ test.whitened) @ basis
        own /= np.linalg.norm(own) or 1.0
        if (own @ seen.innovations) ** 2 > max(test.threshold, test.ratio / 2):
            taken, basis = [*taken, test.cause], np.vstack([basis, own])
    return taken


def _excess(seen: Screening) -> tuple[Float[np.ndarray, " meter"], Float[np.ndarray, " process"]]:
    """The factors that the variances of the meters and the processes lack. One that lacks much
    shows in its neighbours too, so only the worst get theirs."""
    weights = seen.fit.weights
    squares = weights.counted[:, None] * seen.scores**2
    kicks = weights.passing[len(weights.passing) - seen.kicks[..., 0].size :].reshape(
        *seen.kicks.shape[:2], 1
    )
    sums = np.vstack(
        [*(squares[own].sum(axis=0) for own in seen.by_meter), (kicks * seen.kicks**2).sum(axis=0)]
    )
    real, usual = sums[:, 0], sums[:, 1:].mean(axis=1).clip(min=1e-300)
    # A sum of few squares has a long tail, and its cube root has none (Wilson and Hilferty).
    roots = np.cbrt(sums)
    is_excess = roots[:, 0] > roots[:, 1:].mean(axis=1) + _EXCESS * roots[:, 1:].std(axis=1)
    factors = np.where(is_excess, real / usual, 1.0)
    noise, processes = np.split(
        np.where(factors**2 >= factors.max(), factors, 1.0), [len(seen.by_meter)]
    )
    return noise, processes


def _widened(
    fit: Fit, noise: Float[np.ndarray, " meter"], kicks: Float[np.ndarray, " process"]
) -> Fit:
    model, weights = fit.model, fit.weights
    each = np.append(
        np.ones(model.prior.passing.width), np.tile(kicks, len(model.times) - model.first)
    )
    return fit.weighted(
        weights._replace(
            noise=weights.noise * noise[model.readings.meter], passing=weights.passing * each
        )
    )


def _judged(seen: Screening) -> np.ndarray | None:
    """The status with what was left out wrongly taken back; None if nothing was.

    A run of one value that ends with a jump stays out unless the other meters confirm it.
    """
    readings, weights, misses = seen.model.readings, seen.fit.weights, seen.fit.residuals**2
    is_unproven = readings.ends_abruptly & (readings.held > 0)
    departs = misses > _AGREES**2 * (weights.noise + ~is_unproven * seen.doubt)
    departs |= np.isin(readings.held, readings.held[departs & (readings.held > 0)])
    is_back = ~seen.used & ~departs
    return np.where(is_back, Status.USED, weights.status) if is_back.any() else None
