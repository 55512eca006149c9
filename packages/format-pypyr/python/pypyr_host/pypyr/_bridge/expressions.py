"""Compiles `!py` expressions and the code of `py` steps."""

from __future__ import annotations

from functools import lru_cache
from types import CodeType


@lru_cache(maxsize=1024)
def compile_expression(source: str) -> tuple[CodeType, frozenset[str]]:
    """The code, and every name that it mentions."""
    if not source:
        raise ValueError("the !py expression is empty")
    code = compile(source.lstrip(" \t"), "<string>", "eval")
    return code, _names_in(code)


@lru_cache(maxsize=64)
def compile_statements(source: str) -> CodeType:
    return compile(source, "<string>", "exec", dont_inherit=True)


def _names_in(code: CodeType) -> frozenset[str]:
    inner = [_names_in(constant) for constant in code.co_consts if isinstance(constant, CodeType)]
    return frozenset(code.co_names).union(*inner)
