from .data.memory import make_dataset as make_dataset
from .errors import BackendError as BackendError
from .errors import InputError as InputError
from .errors import SnnhwError as SnnhwError
from .errors import SnnhwWarning as SnnhwWarning
from .neurons import LIF as LIF
from .neurons import QIF as QIF
from .neurons import Theta as Theta
from .pipeline.run import run as run
from .simulation.network import Layer as Layer
from .simulation.network import Network as Network
from .simulation.network import Pseudo as Pseudo
from .simulation.simulate import Result as Result
from .simulation.simulate import simulate as simulate
from .simulation.traces import traces as traces
from .training.api import finetune as finetune
from .training.api import new_network as new_network
from .training.api import train as train
from .training.models import load as load
from .training.models import save as save

__version__: str
