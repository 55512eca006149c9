"""An item of `cmdOut`."""

from __future__ import annotations

from typing import Any

from pypyr.errors import SubprocessError


class SubprocessResult:
    def __init__(self, cmd: Any, returncode: int, stdout: Any = None, stderr: Any = None) -> None:
        self.cmd = cmd
        self.returncode = returncode
        self.stdout = stdout
        self.stderr = stderr

    def check_returncode(self) -> SubprocessError | None:
        """Returns the error, and does not raise it."""
        if not self.returncode:
            return None
        error = SubprocessError(f"Command '{self.cmd}' returned non-zero exit status {self.returncode}.")
        vars(error).update(vars(self))
        return error

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __repr__(self) -> str:
        return f"SubprocessResult({', '.join(f'{name}={value!r}' for name, value in vars(self).items())})"

    def __str__(self) -> str:
        return "".join(f"{name}: {value}\n" for name, value in vars(self).items())
