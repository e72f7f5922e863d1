"""What `aoip benchmark` measures. `docs/performance.md` explains the method."""

from aoip_gym.experiments.benchmark import learning, real_size, scheduling, starting, stepping
from aoip_gym.experiments.benchmark.timing import Row

__all__ = ["MEASUREMENTS", "Row"]

MEASUREMENTS = (
    stepping.single,
    stepping.vector,
    stepping.server,
    stepping.shaping,
    stepping.options,
    stepping.evaluation,
    scheduling.scheduler,
    learning.training,
    learning.training_at_size,
    learning.learning_at_size,
    stepping.scaling,
    starting.start_up,
    starting.commands,
    real_size.commands,
)
