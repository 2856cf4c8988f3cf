"""The GeoLayer paper's policy, and the parts that only it uses."""

from .policy import geolayer

__all__ = ["geolayer"]
