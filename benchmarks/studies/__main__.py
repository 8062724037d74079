"""Prints the tables of docs/studies.md."""

from benchmarks.studies import climate, cold_range, gauging, model_order, xalt_capacity


def main() -> None:
    for study in (cold_range, model_order, xalt_capacity, gauging, climate):
        print(f"## {study.__doc__.splitlines()[0].rstrip('.')}\n")
        for header, *rows in study.tables():
            for row in (header, ["---"] * len(header), *rows):
                print(f"| {' | '.join(row)} |")
            print()


if __name__ == "__main__":
    main()
