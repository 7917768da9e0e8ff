"""The one screening of recordings, for `fit`, `update`, `score` and `check`."""

from .step import of_class as of_class
from .step import screen as screen
