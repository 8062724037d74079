"""Prints the tables of docs/studies.md."""

from benchmarks.studies import climate, cold_range, gauging, model_order, xalt_capacity

PARTS = {
    "Predictions": [
        (study, study.predictions) for study in (cold_range, climate, model_order, gauging, xalt_capacity)
    ],
    "With a study's own results as input": [
        (study, study.reproductions) for study in (cold_range, gauging, xalt_capacity)
    ],
}


def main() -> None:
    for title, studies in PARTS.items():
        print(f"## {title}\n")
        for study, tables in studies:
            print(f"### {study.__doc__.splitlines()[0].rstrip('.')}\n")
            for header, *rows in tables():
                for row in (header, ["---"] * len(header), *rows):
                    print(f"| {' | '.join(row)} |")
                print()


if __name__ == "__main__":
    main()
