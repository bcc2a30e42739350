"""The exceptions, warnings and file units of `naginterfaces.base.utils`."""

from ._errors import (
    NagAlgorithmicMajorWarning,
    NagAlgorithmicWarning,
    NagCallbackTerminateWarning,
    NagException,
    NagShapeError,
    NagTypeError,
    NagValueError,
    NagWarning,
    UserCallbackTerminate,
)
from ._units import FileObjManager

__all__ = [
    "FileObjManager",
    "NagAlgorithmicMajorWarning",
    "NagAlgorithmicWarning",
    "NagCallbackTerminateWarning",
    "NagException",
    "NagShapeError",
    "NagTypeError",
    "NagValueError",
    "NagWarning",
    "UserCallbackTerminate",
]
