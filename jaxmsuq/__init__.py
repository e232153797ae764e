"""Uncertainty quantification for multiscale PDEs with random coefficients."""

import lazy_loader as _lazy_loader

# The names are listed in `__init__.pyi`. Importing them on first use lets `jaxmsuq --help` answer
# without waiting for JAX.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
