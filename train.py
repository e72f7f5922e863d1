"""Train an agent and compare it with the paper's policies. The same as `aoip train`."""

import sys

if __name__ == "__main__":
    sys.argv[:1] = ["aoip", "train"]  # Before the import, so that Ctrl-C ends that quietly too.
    from aoip_gym.cli import main

    sys.exit(main())
