"""The release number, which the build, the command line and the desk's API all read."""

__version__ = "4.0.0"
