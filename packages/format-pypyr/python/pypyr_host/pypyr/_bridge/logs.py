"""Joins Python's logging to the pipeline's log."""

from __future__ import annotations

import logging
from typing import Any

from .link import link

NOTIFY = 25


class Forwarder(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        try:
            text = self.format(record)
        except Exception:
            self.handleError(record)
            return
        fields = {name: value for name, value in vars(record).items() if type(value) in (str, int, float)}
        fields.pop("asctime", None)
        link.tell({"type": "log", "record": {**fields, "message": text}})


def notify(self: logging.Logger, message: Any, *args: Any, **options: Any) -> None:
    self.log(NOTIFY, message, *args, **options)


def configure(log_config: dict[str, Any] | None, level: int) -> None:
    logging.addLevelName(NOTIFY, "NOTIFY")
    setattr(logging, "NOTIFY", NOTIFY)
    setattr(logging.Logger, "notify", notify)
    if log_config:
        from logging.config import dictConfig

        dictConfig(log_config)
    else:
        logging.basicConfig(level=level, format="%(message)s", handlers=[Forwarder()])


def emit(name: str, function: str, level: int, message: str) -> None:
    """A record from the coordinator, for the handlers of a `log_config`."""
    logger = logging.getLogger(name)
    if logger.isEnabledFor(level):
        logger.handle(logger.makeRecord(name, level, name.rpartition(".")[2] + ".py", 0, message, (), None, function))
