"""The pixelized skies. Only this package knows which one it is on."""
