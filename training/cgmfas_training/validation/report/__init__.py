"""The validation report: numbers in `analyses`, pictures in `figures`, the page in `page`."""

from .analyses import analyse
from .page import write_report

__all__ = ["analyse", "write_report"]
