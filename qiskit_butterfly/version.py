"""The package's version, where every subpackage can read it."""

__version__ = "0.4.0"
