"""The modules that face the OpenQuake engine. No other module imports it."""

# First, so that the import hook registers CGMFAS before any of these modules is half loaded.
import openquake.hazardlib  # noqa: F401
