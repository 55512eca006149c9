"""Waits for something to come true."""

from __future__ import annotations

import time
from typing import Any, Callable

Check = Callable[..., Any]


def wait_until_true(interval: float, max_attempts: int) -> Callable[[Check], Callable[..., bool]]:
    """A decorator. The function is called until it returns something true, and the result says whether it did."""

    def decorate(check: Check) -> Callable[..., bool]:
        def wait(*args: Any, **options: Any) -> bool:
            for attempt in range(max_attempts):
                time.sleep(interval if attempt else 0)
                if check(*args, **options):
                    return True
            return False

        return wait

    return decorate
