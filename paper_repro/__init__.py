"""Reproductions of the papers behind jaxmsuq.

Each paper is a subpackage whose `Paper` is a subclass of `Reproduction`.
"""

from .catalogue import load, names
from .reproduction import Reproduction
from .tables import Claim, Setting

__all__ = ["Claim", "Reproduction", "Setting", "load", "names"]
