"""The exceptions and warnings that the library raises besides `ValueError`."""


class ConvergenceError(RuntimeError):
    """A solve failed, or an offline stage could not reach the accuracy asked for."""


class TooLargeError(MemoryError, ValueError):
    """A job would not fit in memory. The message gives its size and what to change."""


class AccuracyWarning(UserWarning):
    """An answer is likely to be less accurate than its method's settings suggest."""
