"""Run a function on many cases, here or on any executor. A failed case loses only itself."""

import logging
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from femreflector.errors import InputError

log = logging.getLogger(__name__)

Function = Callable[[Any], Any]


@dataclass(frozen=True, eq=False)
class Outcome:
    """One case of a sweep: what the function returned for it, or else what it raised."""

    case: Any
    value: Any = None
    error: BaseException | None = None


def sweep(function: Function, cases: Iterable, executor: Executor | None = None) -> list[Outcome]:
    """Run a function on many cases. A case that fails loses only itself.

    Parameters
    ----------
    function : callable
        Takes one case.
    cases : iterable
    executor : concurrent.futures.Executor, optional
        For processes, the function, the cases and the values must be picklable. Cases that go
        down with a dead worker run again.

    Returns
    -------
    list of Outcome
        In the order given, each with `case`, `value` and `error`.

    Examples
    --------
    >>> [outcome.value for outcome in fr.sweep(lambda n: 1 / n, [2, 0])]
    [0.5, None]
    """
    if not callable(function):
        raise InputError(f"function is {function!r}, but must be a function of one case")
    check_executor(executor)
    outcomes = _run(function, list(cases), executor)
    if executor is not None:
        _recover(function, outcomes, executor)
    for number, outcome in enumerate(outcomes, 1):
        if outcome.error is not None:
            log.warning("case %d of %d failed: %r", number, len(outcomes), outcome.error)
    return outcomes


def check_executor(executor: Any) -> None:
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise InputError(
            f"executor is {executor!r}, but must be a concurrent.futures.Executor, "
            "such as ProcessPoolExecutor() or a Dask client's get_executor()"
        )


def _run(function: Function, cases: list, executor: Executor | None) -> list[Outcome]:
    """Run each case once. Ctrl-C cancels those that have not started."""
    futures = [_submit(function, case, executor) for case in cases] if executor else []
    outcomes = []
    try:
        for index, case in enumerate(cases):
            try:
                value = futures[index].result() if futures else function(case)
                outcomes.append(Outcome(case, value))
            except (Exception, SystemExit) as error:
                outcomes.append(Outcome(case, error=error))
            log.debug("case %d of %d is done", index + 1, len(cases))
    except KeyboardInterrupt:
        for future in futures:
            future.cancel()
        raise
    return outcomes


def _submit(function: Function, case: Any, executor: Executor) -> Future:
    try:
        return executor.submit(_call, function, case, uuid.uuid4().hex)
    except Exception as error:  # the pool has just broken, or the case cannot be sent
        failed: Future = Future()
        failed.set_exception(error)
        return failed


def _call(function: Function, case: Any, token: str) -> Any:
    """Dask knows a task by its arguments, so `token` makes it run equal cases and retries anew."""
    return function(case)


def _lost_its_worker(outcome: Outcome) -> bool:
    """Whether a process pool, or Dask, reports that the case's worker died."""
    error = outcome.error
    return isinstance(error, BrokenProcessPool) or type(error).__name__ == "KilledWorker"


def _recover(function: Function, outcomes: list[Outcome], executor: Executor) -> None:
    """Run again what went down with a worker. A case is blamed only if it dies alone.

    A pool starts its cases in order, so the culprit is among the first that were lost, one for
    each worker. Those run alone, and the rest together again.
    """
    workers = _pool_settings(executor)["max_workers"]
    lost = [index for index, outcome in enumerate(outcomes) if _lost_its_worker(outcome)]
    while lost:
        log.info("a worker died; running %d cases again", len(lost))
        suspects = lost[:workers]
        rest = lost[workers:]
        groups = [[index] for index in suspects]
        if rest:
            groups.append(rest)
        for group in groups:
            cases = [outcomes[index].case for index in group]
            with _working_executor(executor, min(workers, len(group))) as fresh:
                retried = _run(function, cases, fresh)
            for index, outcome in zip(group, retried, strict=True):
                outcomes[index] = outcome
        lost = [index for index in rest if _lost_its_worker(outcomes[index])]


@contextmanager
def _working_executor(executor: Executor, workers: int) -> Iterator[Executor]:
    """A cluster replaces a dead worker, but a process pool stays broken: make another like it."""
    if not isinstance(executor, ProcessPoolExecutor):
        yield executor
        return
    settings = _pool_settings(executor)
    settings["max_workers"] = workers
    with ProcessPoolExecutor(**settings) as pool:
        yield pool


def _pool_settings(executor: Executor) -> dict[str, Any]:
    """The arguments that a process pool was made with.

    concurrent.futures has no public way to ask, so this reads its private attributes. Where one is
    missing, the default serves: a recovery is then slower, or runs without the initializer.
    """
    defaults = {"max_workers": 1, "mp_context": None, "initializer": None, "initargs": ()}
    return {name: getattr(executor, f"_{name}", default) for name, default in defaults.items()}
