# The public names. Editors read them here, and lazy_loader imports each on first use.
from . import plants as plants
from . import synthesis as synthesis
from .analysis.certificate import check as check
from .analysis.design import Certificate as Certificate
from .analysis.design import Design as Design
from .analysis.evaluation import evaluate as evaluate
from .errors import Failed as Failed
from .errors import Infeasible as Infeasible
from .errors import InputError as InputError
from .errors import NoDesign as NoDesign
from .export.estimators import estimators as estimators
from .network import graphs as graphs
from .network import partitions as partitions
from .network.channel import Channel as Channel
from .network.network import Network as Network
from .network.partition import Partition as Partition
from .plants import Plant as Plant
from .simulation import Deployment as Deployment
from .simulation import Scenario as Scenario
from .simulation import deploy as deploy
from .simulation import signals as signals
from .simulation import simulate as simulate
from .simulation.replay.calibration import Fitted as Fitted
from .simulation.replay.statistics import Estimates as Estimates
from .simulation.replay.statistics import estimate as estimate
from .simulation.replay.stepper import Stepper as Stepper
from .storage.design import load_design as load_design
from .storage.fitted import fit as fit
from .synthesis import Solver as Solver
from .synthesis import Spec as Spec
from .synthesis.front_door import control as control
from .synthesis.front_door import design as design

__version__: str
