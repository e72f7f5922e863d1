"""What `aoip benchmark` measures. `docs/performance.md` explains the method."""

from aoip_gym.experiments.benchmark import learning, processes, servers, stepping, variants
from aoip_gym.experiments.benchmark.timing import Row

__all__ = ["MEASUREMENTS", "Row"]

MEASUREMENTS = (
    stepping.single,
    stepping.vector,
    stepping.options,
    stepping.long_runs,
    variants.custom,
    variants.random_access,
    learning.training,
    learning.model_free_training,
    learning.training_at_size,
    learning.learning_at_size,
    stepping.scaling,
    servers.large_servers,
    processes.first_uses,
    processes.restarts,
    processes.real_size,
)
