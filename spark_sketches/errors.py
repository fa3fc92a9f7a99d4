"""The errors this package raises on purpose."""


class SketchError(ValueError):
    """Base of every error that names a mistake in a value, a parameter, a file or stored bytes."""


class ParameterError(SketchError):
    """A parameter is outside its stated range."""


class UnsupportedValueError(SketchError):
    """A value has no equality, is past a limit, or is of another class than the sketch holds."""


class MergeError(SketchError):
    """Two sketches cannot be combined."""


class FormatError(SketchError):
    """Bytes are truncated, damaged, foreign, or from a newer release."""


class EngineError(SketchError):
    """This Spark session cannot run what was asked of it."""


class InputError(SketchError):
    """An input path, file, column or table cannot be read as asked."""
