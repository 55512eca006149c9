"""Tells from a caller's bytecode whether it indexes a value at once, as `context["rows"][i]` does the list.

Whatever is not recognised, such as a new Python's instructions, counts as another use, which costs only a copy.
"""

from __future__ import annotations

import dis
from functools import lru_cache

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import CodeType, FrameType

#: The beginnings of the instructions that add to the stack and take nothing from it.
PUSHING = ("LOAD_CONST", "LOAD_SMALL_INT", "LOAD_FAST", "LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF", "PUSH_NULL")
#: And of those that work on its top, and never jump.
COMPUTING = ("LOAD_", "BINARY_", "UNARY_", "BUILD_", "FORMAT_", "CONVERT_VALUE", "CALL", "PRECALL", "KW_NAMES")


def is_indexed_at_once(caller: FrameType) -> bool:
    return is_indexed_after(caller.f_code, caller.f_lasti)


def is_subscript(instruction: dis.Instruction) -> bool:
    return instruction.opname == "BINARY_SUBSCR" or (instruction.opname, instruction.argrepr) == ("BINARY_OP", "[]")


@lru_cache(maxsize=1024)
def is_indexed_after(code: CodeType, offset: int) -> bool:
    instructions = [each for each in dis.get_instructions(code) if each.opname not in ("EXTENDED_ARG", "NOP")]
    done = sum(each.offset <= offset for each in instructions)
    if not is_subscript(instructions[done - 1]):
        return False
    above = 0  # How many items lie on top of the value.
    for each in instructions[done:]:
        if above == 1 and (is_subscript(each) or each.opname == "STORE_SUBSCR"):
            return True
        if above == 2 and each.opname == "BINARY_SLICE":
            return True
        if not each.opname.startswith(PUSHING + COMPUTING if above else PUSHING):
            return False
        above += dis.stack_effect(each.opcode, each.arg)
        if above < 1:
            return False
    return False
