"""The studies of Rungbanaphan (2010), chapter 4, rerun through the product's estimator.

Run as ``python -m benchmarks.thesis [STUDY ...] [--runs N]``.
"""

import argparse

from benchmarks import thesis_asaoka, thesis_log_time

STUDIES = {
    "4-1": thesis_asaoka.gains,
    "4-2": thesis_asaoka.hyperparameters,
    "4-3": thesis_asaoka.elsewhere,
    "log-time": thesis_log_time.synthetic,
    "tokyo": lambda runs: thesis_log_time.tokyo(),
    "forgetting": lambda runs: thesis_log_time.forgetting(),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"of {', '.join(STUDIES)}")
    parser.add_argument("--runs", type=int, default=100, help="synthetic sites for each case")
    arguments = parser.parse_args()
    if arguments.runs < 2 or set(arguments.studies) - set(STUDIES):
        parser.error(f"give two runs or more, and studies from {', '.join(STUDIES)}")
    met = [STUDIES[name](arguments.runs) for name in arguments.studies or STUDIES]
    raise SystemExit(int(any(result is not None and not result for result in met)))


if __name__ == "__main__":
    main()
