"""What the package raises."""


class Error(Exception):
    """Any failure of the mover."""


class InputError(Error, ValueError):
    """An argument, an option or the monitor is unusable."""


class NoValidMeshError(Error):
    """A step reached no valid mesh. The last one stays."""


class MeshWarning(UserWarning):
    """A mesh was made, but falls short of what was asked for or of what its model needs."""
