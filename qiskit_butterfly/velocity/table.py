"""The former name of ``log``, until its callers have moved."""

from .log import Arrays as Arrays
from .log import Curve as Curve
from .log import Log
from .log import Measurement as Measurement
from .log import Point as Point
from .log import Request as Request
from .log import covariance_of_mean as covariance_of_mean
from .log import first_times_above as first_times_above

Table = Log
