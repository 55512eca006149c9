"""Sets Python's logging up to write as src/run/log.ts does."""

from __future__ import annotations

import logging
import sys
from typing import Any

NOTIFY = 25


def notify(self: logging.Logger, message: Any, *args: Any, **options: Any) -> None:
    self.log(NOTIFY, message, *args, **options)


def configure(settings: dict[str, Any], level: int, layout: str, path: str | None) -> None:
    logging.addLevelName(NOTIFY, "NOTIFY")
    logging.NOTIFY = NOTIFY  # type: ignore[attr-defined]
    logging.Logger.notify = notify  # type: ignore[attr-defined]
    if settings["log_config"]:
        from logging.config import dictConfig

        dictConfig(settings["log_config"])
        return
    out, err = logging.StreamHandler(sys.stdout), logging.StreamHandler(sys.stderr)
    out.addFilter(lambda record: record.levelno < logging.WARNING)
    err.setLevel(logging.WARNING)
    handlers: list[logging.Handler] = [out, err]
    if path:
        handlers.append(logging.FileHandler(path, encoding="utf-8"))
    logging.basicConfig(level=level, format=layout, datefmt=settings["log_date_format"], handlers=handlers)


def emit(name: str, function: str, level: int, message: str) -> None:
    """A record from the coordinator, for the handlers of a `log_config`."""
    logger = logging.getLogger(name)
    if logger.isEnabledFor(level):
        logger.handle(logger.makeRecord(name, level, name.rpartition(".")[2] + ".py", 0, message, (), None, function))


def custom_parts(name: str) -> list[Any]:
    """The filters, handlers and formatters on a record's way that are not the standard library's."""
    logger: logging.Logger | None = logging.getLogger(name)
    parts: list[Any] = []
    while logger:
        parts += logger.filters
        for handler in logger.handlers:
            parts += [handler, handler.formatter, *handler.filters]
        logger = logger.parent
    return [part for part in parts if part and type(part).__module__.partition(".")[0] != "logging"]
