"""Waits for something to come true."""

from __future__ import annotations

import time
from itertools import count
from typing import Any, Callable

Check = Callable[..., Any]


def while_until_true(interval: float, max_attempts: int | None) -> Callable[[Check], Callable[..., bool]]:
    """A decorator. The function is called until it returns something true, and the result says whether it did.

    Its first argument is the number of the attempt, from 1. With no `max_attempts` there is no limit.
    """

    def decorate(check: Check) -> Callable[..., bool]:
        def wait(*args: Any, **options: Any) -> bool:
            for attempt in range(1, max_attempts + 1) if max_attempts else count(1):
                time.sleep(interval if attempt > 1 else 0)
                if check(attempt, *args, **options):
                    return True
            return False

        return wait

    return decorate


def wait_until_true(interval: float, max_attempts: int) -> Callable[[Check], Callable[..., bool]]:
    """The same, for a function that does not take the attempt's number."""

    def decorate(check: Check) -> Callable[..., bool]:
        if max_attempts < 1:
            return lambda *_, **__: False
        return while_until_true(interval, max_attempts)(lambda _, /, *args, **options: check(*args, **options))

    return decorate
