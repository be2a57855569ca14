from .jobs.compare import compare as compare
from .jobs.forecast import forecast as forecast
from .jobs.forecast import update as update
from .jobs.simulate import simulate as simulate
from .jobs.validate import validate as validate
