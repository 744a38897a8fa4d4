"""What it is worth to the plan to know each form of tariff, from January to May 2023."""

import sys

from common import files, header, row
from tariff_forms import FORMS, known_and_hidden


def main() -> None:
    header("Form", "Cost, known", "Cost, hidden", "Too cold, known", "Too cold, hidden")
    dearer = []
    for form in FORMS:
        scores = known_and_hidden(form, files(2023), {"start": "2023-01-02", "days": 150})
        costs = (f"{score.net_cost:.2f} €" for score in scores)
        row(form.capitalize(), *costs, *(f"{score.too_cold_kh:.1f} K·h" for score in scores))
        dearer += [form] * (scores[0].net_cost > scores[1].net_cost)
    if dearer:
        sys.exit(f"Dearer when known: {', '.join(dearer)}.")


if __name__ == "__main__":
    main()
