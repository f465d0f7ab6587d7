"""What the pipeline gives, and what its findings are drawn from."""

from dataclasses import dataclass

from sactk.model.calibration.blending import Blended
from sactk.model.calibration.estimation import EstimationTask
from sactk.model.live.predictor import Predictor
from sactk.model.sampling.nuts import Posterior
from sactk.model.statespace.observations import StateSpaceModel


@dataclass(frozen=True)
class Training:
    predictor: Predictor
    posterior: Posterior
    model: StateSpaceModel
    calibration_task: EstimationTask | None  # None without outcomes
    blended: Blended | None
