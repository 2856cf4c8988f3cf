"""The default policy, and the parts that only it uses."""

from .policy import adaptive

__all__ = ["adaptive"]
