"""What the candidate filter and the search lose against solving every bus.

Run from the project's folder: `python -m benchmarks.candidates`.
"""

import planner
from tests.kinds.siting.studies import case33


def main() -> None:
    """Print each way's winner and saving."""
    for name, study in (("Cigré", planner.example("cigre")), ("case33bw", case33())):
        best_saving = None
        for buses, method in (("all", "enumerate"), ("all", "search"), ("auto", "enumerate")):
            result = planner.run(study.replace({"alternatives.buses": buses, "alternatives.method": method}))
            saving = result.ranking["saving"].iloc[0]
            best_saving = best_saving or saving
            print(
                f"{name}, {len(result.tables['candidates'])} buses ({buses}), {method}: "
                f"{result.summary['alternatives']:,} solved, {' / '.join(map(str, result.best.values()))} "
                f"saves {saving:,.0f}, {1 - saving / best_saving:.2%} less than the best"
            )


if __name__ == "__main__":
    main()
